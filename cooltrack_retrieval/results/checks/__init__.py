"""The warnings and notes of a fit."""
