"""The numba kernel. Nothing in it allocates, raises or checks an index."""
