"""How a result is saved, loaded and fitted again."""
