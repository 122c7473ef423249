"""Composite pulses that flatten what two loops leave."""
