"""Finds the last age at which a track, which may rise before it falls, has a given temperature."""

from collections.abc import Callable

import numpy as np

from ..units import Array

_STEPS = 120
# Ages are searched in even steps of ln(age + this).
_AGE_OFFSET = 0.01


def last_passage(temperature: Callable[[Array], Array], target: Array, first: Array, last: Array) -> Array:
    """The last age from ``first`` to ``last`` at which ``temperature`` reaches ``target``; NaN if there is none."""

    def age_at(share: Array | float) -> Array:
        ratio = (last + _AGE_OFFSET) / (first + _AGE_OFFSET)
        return np.clip((first + _AGE_OFFSET) * ratio**share - _AGE_OFFSET, first, last)

    reached = target * (1 - 1e-12)
    step = 1 / _STEPS
    passed, peak, hottest = np.full(first.shape, np.nan), np.zeros(first.shape), np.zeros(first.shape)
    for share in np.linspace(1, 0, _STEPS + 1):
        found = temperature(age_at(share))
        passed = np.where(np.isnan(passed) & (found >= reached), share, passed)
        peak, hottest = np.where(found > hottest, share, peak), np.fmax(found, hottest)
    if np.isnan(passed).any():
        # The top of a flash may lie between two steps.
        peak = _bisect(lambda x: temperature(age_at(x + 1e-7)) > temperature(age_at(x)), peak - step, peak + step)
        passed = np.where(np.isnan(passed) & (temperature(age_at(peak)) >= reached), peak, passed)
    return age_at(_bisect(lambda x: temperature(age_at(x)) >= target, passed, passed + step))


def _bisect(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """The last point at which ``holds`` is true, on the way from ``inside`` to ``outside``."""
    for _ in range(45):
        middle = 0.5 * (inside + outside)
        good = holds(middle)
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    return inside
