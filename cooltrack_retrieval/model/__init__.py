"""Coefficient files, the compiled kernel, `Model` and bands."""
