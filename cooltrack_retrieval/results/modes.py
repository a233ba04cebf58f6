"""Finds the separate modes of a posterior."""

from itertools import pairwise

import numpy as np

from ..units import Array
from .constraints import quantiles_of_sorted
from .estimates import Mode

_VALLEY, _LEAST_MODE = 0.2, 0.03
# Fewer independent samples leave wider gaps by chance, so a valley must be deeper; and a mode needs a few of them.
_ENOUGH_SAMPLES, _FEWEST_IN_A_MODE = 2000, 8


def find_modes(samples: Array, effective: float) -> list[Mode]:
    """The weight and percentiles of each separate mode of a positive quantity; none if there is only one."""
    ordered = np.sort(np.log(np.maximum(samples, 1e-12)))
    cuts = quantiles_of_sorted(ordered, np.linspace(0, 1, 201))
    if cuts[-1] == cuts[0]:
        return []
    # Equal counts in each step make the density the inverse of a step's width.
    width = np.diff(cuts)
    least = int(200 * min(max(_LEAST_MODE, _FEWEST_IN_A_MODE / effective), 0.5))
    shallowest = _VALLEY * min(effective / _ENOUGH_SAMPLES, 1)
    density, peaks = 1 / np.maximum(width, 1e-12), least / np.maximum(np.convolve(width, np.ones(least), "same"), 1e-12)
    peaks[: least // 2] = peaks[-(least // 2) :] = 0

    def valleys(first: int, last: int) -> list[int]:
        steps, span = np.arange(least, last - first - least), peaks[first:last]
        before, after = np.maximum.accumulate(span), np.maximum.accumulate(span[::-1])[::-1]
        depths = density[first + steps] / np.minimum(before[steps - 1], after[steps + 1])
        if not depths.size or depths.min() > shallowest:
            return []
        at = first + int(steps[depths.argmin()])
        return [*valleys(first, at - 2), at, *valleys(at + 3, last)]

    found = valleys(0, 200)
    bounds = [0, *np.searchsorted(ordered, [0.5 * (cuts[at] + cuts[at + 1]) for at in found]), len(ordered)]
    parts = [np.exp(ordered[first:last]) for first, last in pairwise(bounds) if last > first]
    if len(parts) < 2:
        return []
    return [_mode(part, len(part) / len(ordered)) for part in parts]


def _mode(samples: Array, weight: float) -> Mode:
    lower, median, upper = np.quantile(samples, [0.16, 0.5, 0.84]).tolist()
    return Mode(weight=weight, lower=lower, median=median, upper=upper)
