"""Observers' files in, plain numbers out."""
