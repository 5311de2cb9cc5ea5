"""Planning and transport on plain arrays, in numba."""
