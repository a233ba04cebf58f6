"""The figure of detection limits."""

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm

from ..studies.limits_table import Flag, MassLimits
from .style import BLUE, GREY, RED, Axes, axes_or_new, label, literal, plain_log


def limits(found: MassLimits, ax: Axes | None = None) -> Axes:
    """The mass limit against separation, or as a map, with the points beyond the model marked."""
    ax = axes_or_new(ax)
    ax.set_title(f"{literal(found.band)} on {literal(found.model)}")
    if found.separation is None:
        if (found.flag == Flag.ON_THE_MODEL).any():
            image = ax.imshow(found.median, origin="lower", norm=LogNorm(), cmap="viridis")
            plain_log(ax.figure.colorbar(image, label=label("mass")).ax.yaxis)
        beyond = np.ma.masked_where(np.isin(found.flag, [Flag.ON_THE_MODEL, Flag.NO_CONTRAST]), found.flag)
        ax.imshow(beyond, origin="lower", cmap=ListedColormap([GREY, RED]), vmin=1, vmax=2, interpolation="nearest")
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
    if (found.flag == Flag.ON_THE_MODEL).any():
        ax.set_yscale("log")
        plain_log(ax.yaxis)
    ax.legend(frameon=False)
    return ax
