"""How a result is saved, and fitted again."""
