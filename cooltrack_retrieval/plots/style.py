"""What all figures share: colours, labels, contours and saving."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from ..citations import Versions
from ..errors import WarningRecord, warn
from ..files import replacing
from ..model.model import Model
from ..results.estimates import LIMITS, TEX_INTERVAL, Estimate, interval, typeset
from ..results.result import Result
from ..text import Key
from ..units import Array

AxesArray = NDArray[np.object_]  # of matplotlib Axes
# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
CYCLE = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
START_COLOURS = {"hot": RED, "warm": ORANGE, "cold": BLUE}
GREY = "0.55"
_FOOT_INCHES = 0.11  # for each line

_SYMBOLS = {
    "mass": ("$M$", r"$M_\mathrm{J}$"),
    "total_mass": (r"$M_1 + M_2$", r"$M_\mathrm{J}$"),
    "secondary_mass": ("$M_2$", r"$M_\mathrm{J}$"),
    "mass_ratio": ("$M_2 / M_1$", ""),
    "age": ("Age", "Myr"),
    "delay": ("Delay", "Myr"),
    "s0": ("$S_0$", r"$k_\mathrm{B}$/baryon"),
    "entropy": ("$S$", r"$k_\mathrm{B}$/baryon"),
    "radius": ("$R$", r"$R_\mathrm{J}$"),
    "t_int": (r"$T_\mathrm{int}$", "K"),
    "t_eff": (r"$T_\mathrm{eff}$", "K"),
    "t_irr": (r"$T_\mathrm{irr}$", "K"),
    "log_g": (r"$\log\,g$", "cgs"),
    "log_l": (r"$\log\,L/L_\odot$", ""),
    "parallax": (r"$\varpi$", "mas"),
    "distance": ("$d$", "pc"),
    "model_error": (r"$\sigma_\mathrm{model}$", "mag"),
    "a_v": ("$A_V$", "mag"),
    "disk_t_eff": (r"$T_\mathrm{disc}$", "K"),
    "disk_radius": (r"$R_\mathrm{disc}$", r"$R_\mathrm{J}$"),
    "metallicity": ("[M/H]", ""),
    "f_sed": (r"$f_\mathrm{sed}$", ""),
}


def literal(text: str) -> str:
    """Escape a user's text, so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def symbol(name: str) -> str:
    """Return the symbol of a quantity such as "mass" or "b.mass", with its companion's name if it has one."""
    key = Key.of(name)
    own = _SYMBOLS[key.name][0] if key.name in _SYMBOLS else literal(key.name)
    return f"{own} ({literal(key.owner)})" if key.owner else own


def label(name: str) -> str:
    """Return the axis label of a quantity, with its unit."""
    unit = _SYMBOLS.get(Key.of(name).name, ("", ""))[1]
    return f"{symbol(name)} [{unit}]" if unit else symbol(name)


def title(name: str, estimate: Estimate) -> str:
    """Return a panel's title: the quantity's estimate, rounded as in the result's table."""
    if estimate["constraint"] == "beyond the model":
        return f"{symbol(name)}: no estimate"
    if estimate["constraint"] in LIMITS:
        return f"{symbol(name)} ${typeset(estimate)}$ (95%)\nmedian ${interval(estimate, TEX_INTERVAL)}$"
    text = f"{symbol(name)} $= {typeset(estimate)}$"
    return f"{text} (prior)" if estimate["constraint"] == "prior" else text


def ax_or_new(ax: Axes | None, size: tuple[float, float] = (6.0, 4.4)) -> Axes:
    """Return ``ax``, or if that is None the axes of a new figure of ``size`` inches."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def axes_or_new(
    axes: AxesArray | None, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> AxesArray:
    """Return ``axes``, or if that is None a grid of axes on a new figure of ``size`` inches."""
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1] if axes is None else axes


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def smoothed_density(
    x: Array, y: Array, spans: Sequence[Array], bins: int, width: float
) -> tuple[Array, Array, Array, Array]:
    """Return a smoothed histogram of samples, and the levels that enclose 95% and 68% of it.

    Parameters
    ----------
    x, y : array, shape (n,)
        The samples.
    spans : pair of arrays
        The lower and upper edge of the histogram in x, and in y.
    bins : int
        The number of bins along each side.
    width : float
        The standard deviation of the Gaussian smoothing, in bins.

    Returns
    -------
    x, y, density, levels : arrays
        The arguments of ``contourf``. The last level lies above the peak, and levels that coincide are given once.
    """
    counts, *edges = np.histogram2d(x, y, bins, spans)
    density = gaussian_filter(counts, width)
    ordered = np.sort(density.ravel())[::-1]
    enclosing = ordered[np.searchsorted(np.cumsum(ordered), np.array([0.95, 0.68]) * ordered.sum())]
    x_centres, y_centres = (0.5 * (edge[1:] + edge[:-1]) for edge in edges)
    return x_centres, y_centres, density.T, np.unique([*enclosing, 2 * ordered[0]])


def contours(ax: Axes, x: Array, y: Array, colour: str, log_x: bool = False) -> None:
    """Shade the regions that hold 68% and 95% of the samples, or draw a line or point if a quantity is fixed."""
    u = np.log(x) if log_x else x
    if min(np.ptp(u), np.ptp(y)) < 1e-9:
        ax.plot(np.quantile(x, [0.16, 0.84]), np.quantile(y, [0.16, 0.84]), "o-", color=colour, lw=3, ms=3)
        return
    spans = [np.quantile(v, [0.001, 0.999]) + np.array([-0.1, 0.1]) * np.ptp(v) for v in (u, y)]
    u_at, y_at, density, levels = smoothed_density(u, y, spans, 60, 1.2)
    shades = [(colour, 0.25), (colour, 0.6)][-len(levels) + 1 :]
    ax.contourf(np.exp(u_at) if log_x else u_at, y_at, density, levels, colors=shades, zorder=3)


def model_under(result: Result, given: Model | None = None) -> tuple[Model, str]:
    """Return the model to draw a result on, and a caution for the figure.

    The caution is "" if the model is the version that was fitted. Otherwise it is also issued as a warning.
    """
    model = given or result.fitted_model()
    if model.version == result.model_version:
        return model, ""
    line = f"Fitted on {result.model} version {result.model_version}, but drawn on {model.name} version {model.version}"
    message = f"{line}. Retrieval.from_result fits it again."
    warn(WarningRecord(code="version", message=message), in_result=True, stacklevel=3)
    return model, literal(line)


def caution(ax: Axes, line: str) -> None:
    """Write a line of caution in a box at the top of the axes, unless it is empty."""
    if line:
        box = {"fc": "w", "ec": RED, "pad": 2}
        text = line.replace(", but", ",\nbut")
        ax.text(
            0.98, 0.97, text, transform=ax.transAxes, ha="right", va="top", fontsize=8, color=RED, bbox=box, zorder=9
        )


def save(axes: Axes | AxesArray, path: Path, versions: Iterable[Versions] = ()) -> Path:
    """Write the figure that holds ``axes`` to ``path``, with the versions that made it at its foot, and close it."""
    figure, made_with = np.asarray(axes).flat[0].figure, list(dict.fromkeys(map(str, versions)))
    foot = _FOOT_INCHES * len(made_with) / figure.get_figheight()
    figure.text(0.995, 0.003, literal("\n".join(made_with)), ha="right", va="bottom", fontsize=6, color=GREY)
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if engine := figure.get_layout_engine():  # savefig would draw everything once more to run it
            figure.set_dpi(150)
            engine.set(rect=(0, foot, 1, 1 - foot))
            engine.execute(figure)
            figure.set_layout_engine(None)
        # This level of compression is a third quicker to write than the default, for a tenth more bytes.
        png = {"pil_kwargs": {"compress_level": 3}, "metadata": {"Description": "; ".join(made_with)}}
        figure.savefig(scratch, format=path.suffix[1:] or None, dpi=150, **(png if path.suffix == ".png" else {}))
    plt.close(figure)
    return path
