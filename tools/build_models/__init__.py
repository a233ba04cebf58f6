"""Builds the shipped coefficient files from the published tables. See the README in this folder."""
