"""The figures of completeness maps and occurrence rates."""

from collections.abc import Mapping
from textwrap import fill

import numpy as np

from ..studies.searches.completeness_table import Completeness
from ..studies.searches.occurrence_rates import Occurrence
from ..units import Array
from .style import BLUE, RED, Axes, axes_or_new, label, literal, plain_log

_LEVELS = (0.1, 0.5, 0.9)


def _map(ax: Axes, axes: Array, masses: Array, values: Array, top: float, name: str) -> None:
    image = ax.pcolormesh(
        axes,
        masses,
        values,
        shading="gouraud" if min(values.shape) > 1 else "nearest",
        cmap="Blues",
        vmin=0,
        vmax=top,
        rasterized=True,
    )
    ax.figure.colorbar(image, ax=ax, label=name)
    ax.set(xscale="log", yscale="log", xlabel="Semimajor axis [au]", ylabel=label("mass"))
    levels = [top * level for level in _LEVELS if values.min() < top * level < values.max()]
    if levels and min(values.shape) > 1:
        lines = ax.contour(
            axes, masses, values, levels, colors=["w" if level > 0.6 * top else "k" for level in levels], linewidths=0.9
        )
        ax.clabel(lines, fmt="%.3g", fontsize=8)
    plain_log(ax.xaxis)
    plain_log(ax.yaxis)


def completeness(
    found: Completeness, planets: Mapping[str, tuple[float, float]] | None = None, ax: Axes | None = None
) -> Axes:
    """The map with its contours. ``planets`` are known ones by name, each with its semimajor axis and its mass."""
    ax = axes_or_new(ax)
    _map(ax, found.semimajor_axes, found.masses, found.probability, 1.0, "Chance of a detection")
    for name, place in (planets or {}).items():
        ax.plot(*place, "o", color=RED, mec="w")
        ax.annotate(literal(name), place, xytext=(5, 4), textcoords="offset points", color=RED)
    ax.set_title(fill(literal(f"{found.name or 'A search'} {found.assumed}"), 62), fontsize=10)
    return ax


def occurrence(found: Occurrence, axes: Axes | None = None) -> Axes:
    """The survey's depth over the box, and the posterior of the rate. Returns two axes."""
    left, right = axes = axes_or_new(axes, 1, 2, (10.0, 4.0))
    _map(left, found.semimajor_axes, found.masses, found.depth, found.stars, "Stars searched")
    rates = found.samples["rate"]
    right.hist(rates, np.linspace(0, np.quantile(rates, 0.998), 50), density=True, color=BLUE, alpha=0.6)
    right.set(xlabel="Planets per star", ylabel="Posterior density", yticks=[], xlim=(0, None))
    return axes
