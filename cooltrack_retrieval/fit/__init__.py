"""A typed target, its parameters, and one likelihood term for each kind of data."""
