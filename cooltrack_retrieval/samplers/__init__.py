"""The samplers. They see a prior transform and a likelihood, and know nothing of planets."""
