"""Builds the consensus model."""
