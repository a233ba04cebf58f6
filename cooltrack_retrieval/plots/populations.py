"""The figure of a population."""

import numpy as np

from ..studies.populations.population_table import Population
from .style import GREY, START_COLOURS, Axes, axes_or_new, literal

_SHOWN = 12


def shares(found: Population, axes: Axes | None = None) -> Axes:
    """The shares of the three starts, and the odds of the objects that move them most. Returns two axes."""
    left, right = axes = axes_or_new(axes, 1, 2, (9.0, 3.8))
    bins = np.linspace(0, 1, 41)
    for start, samples in found.samples.items():
        left.hist(samples, bins, density=True, histtype="step", lw=1.6, color=START_COLOURS[start], label=start)
    left.plot([0, 1], [2, 0], "--", color=GREY, label="prior")
    left.set(xlim=(0, 1), xlabel="Share of the population", ylabel="Posterior density", yticks=[])
    left.legend(frameon=False)

    ranked = sorted(found.contributions, key=lambda one: one["bits"])[-_SHOWN:]
    odds = np.array([[one["hot"], one["warm"], one["cold"]] for one in ranked])
    for widths, begins, start in zip(odds.T, (odds.cumsum(axis=1) - odds).T, found.samples, strict=True):
        right.barh(range(len(ranked)), widths, left=begins, color=START_COLOURS[start])
    right.set_yticks(range(len(ranked)), [f"{literal(one['name'])}: {one['bits']:.2f} bits" for one in ranked])
    right.set(xlim=(0, 1), xlabel="Each object's own odds")
    return axes
