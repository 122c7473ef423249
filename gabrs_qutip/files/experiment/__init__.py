"""Experiment files: their keys, and the clock that they describe."""
