"""Samples with their ln L and ln prior; estimates, warnings and saving."""
