"""The light of a fitted object: in its own bands, and in any others."""
