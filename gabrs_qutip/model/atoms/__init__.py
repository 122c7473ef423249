"""Atoms. A new kind is one module here, which gives its QuTiP operators."""
