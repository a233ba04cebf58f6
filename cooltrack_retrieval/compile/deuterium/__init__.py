"""Deuterium burning after a cool start."""
