"""The cross-check of the engines, and the claims."""
