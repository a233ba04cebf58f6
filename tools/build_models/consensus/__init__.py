"""Builds the consensus model. ``docs/consensus.md`` describes the method."""
