"""The figure of a retrieval against evolution."""

import numpy as np

from ..errors import InputError
from ..results.checks.tension import SHARES
from ..results.result import Result
from .style import BLUE, RED, Axes, axes_or_new, label


def tension(result: Result, axes: Axes | None = None) -> Axes:
    """Each measured quantity beside what evolution expects of it. Returns one axes for each."""
    if not (tensions := result.tension):
        raise InputError("This fit has no samples of a retrieval, and no gravity, to hold against evolution.")
    axes = axes_or_new(axes, 1, len(tensions), (3.2 * len(tensions) + 0.6, 3.2))
    for ax, (key, one) in zip(np.ravel(axes), tensions.items(), strict=True):
        for quantiles, colour, name in ((one["measured"], RED, "measured"), (one["expected"], BLUE, "evolution")):
            edges, shares = np.array(quantiles)[::7], SHARES[::7]
            density = np.diff(shares) / np.maximum(np.diff(edges), 1e-12)
            ax.stairs(density / density.max(), edges, fill=True, alpha=0.45, color=colour, label=name)
        ax.set(xlabel=label(key), yticks=[], ylim=(0, 1.35), title=f"{one['sigmas']:+z.1f}σ")
    np.ravel(axes)[0].legend(frameon=False, ncols=2, loc="upper center")
    return axes
