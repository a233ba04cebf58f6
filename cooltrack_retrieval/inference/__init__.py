"""The likelihood, samplers, results, comparisons, limits and surveys."""
