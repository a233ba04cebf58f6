"""Planets that have not been seen: limits, forecasts, completeness and occurrence."""
