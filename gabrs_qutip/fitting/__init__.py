"""Measured scans in, parameters out."""
