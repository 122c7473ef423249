"""Definitions only: shots, loops, variants, the catalogue and the thin adapter."""
