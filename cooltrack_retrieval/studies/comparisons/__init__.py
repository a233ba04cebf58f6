"""The odds of formation scenarios, or of models."""
