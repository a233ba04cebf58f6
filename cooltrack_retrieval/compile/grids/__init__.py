"""Published and users' grids, read and screened."""
