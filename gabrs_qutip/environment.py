"""Settings that must be in a process's environment before it loads NumPy."""

# Apple's library can be limited in no other way.
ONE_BLAS_THREAD = {
    **{f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
