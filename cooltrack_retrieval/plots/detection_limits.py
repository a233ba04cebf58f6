"""The figure of detection limits."""

from textwrap import fill

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm

from ..studies.searches.limits_table import Flag, MassLimits
from .style import BLUE, GREY, RED, Axes, axes_or_new, label, literal, plain_log

_MOST_PIXELS = 1024  # along a side


def limits(found: MassLimits, ax: Axes | None = None) -> Axes:
    """The mass limit against separation, or as a map, with the points beyond the model marked."""
    ax = axes_or_new(ax)
    ax.set_title(fill(literal(f"Limits on {found.model} {found.assumed or found.band}"), 56), fontsize=10)
    if found.separation is None:
        # matplotlib would make several copies of a large map, to show it with fewer pixels than this.
        step, (rows, columns) = -(-max(found.flag.shape) // _MOST_PIXELS), found.flag.shape
        median, flag = found.median[::step, ::step], found.flag[::step, ::step]
        frame = {"origin": "lower", "extent": (-0.5, columns - 0.5, -0.5, rows - 0.5)}
        if (flag == Flag.ON_THE_MODEL).any():
            image = ax.imshow(median, norm=LogNorm(), cmap="viridis", **frame)
            plain_log(ax.figure.colorbar(image, label=label("mass")).ax.yaxis)
        beyond = np.ma.masked_where(np.isin(flag, [Flag.ON_THE_MODEL, Flag.NO_CONTRAST]), flag)
        ax.imshow(beyond, cmap=ListedColormap([GREY, RED]), vmin=1, vmax=2, interpolation="nearest", **frame)
        ax.set(xlabel=f"pixel; grey is {Flag.BELOW_THE_MODEL.text}, orange {Flag.ABOVE_THE_MODEL.text}", ylabel="pixel")
        return ax
    ax.fill_between(found.separation, found.lower, found.upper, color=BLUE, alpha=0.25, lw=0, label="16% to 84%")
    ax.plot(found.separation, found.median, ".-", color=BLUE, ms=3, label="median")
    for code, marker, height in ((Flag.BELOW_THE_MODEL, "v", 0.02), (Flag.ABOVE_THE_MODEL, "^", 0.98)):
        if (at := found.separation[found.flag == code]).size:
            ax.plot(
                at,
                np.full(at.size, height),
                marker,
                color=RED,
                ms=4,
                transform=ax.get_xaxis_transform(),
                label=code.text,
            )
    ax.set(xlabel="Separation [arcsec]", ylabel=label("mass"))
    if np.isfinite(distance := found.distance):
        in_au = ax.secondary_xaxis("top", functions=(lambda arcsec: arcsec * distance, lambda au: au / distance))
        in_au.set_xlabel("Projected separation [au]")
    if (found.flag == Flag.ON_THE_MODEL).any():
        ax.set_yscale("log")
        plain_log(ax.yaxis)
    ax.legend(frameon=False)
    return ax
