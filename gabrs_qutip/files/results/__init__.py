"""Saved results, as NetCDF or CSV."""
