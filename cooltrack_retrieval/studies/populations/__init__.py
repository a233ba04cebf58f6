"""The shares of starts among fitted objects."""
