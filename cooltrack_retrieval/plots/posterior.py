"""The figure of a retrieval against evolution."""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..errors import InputError, unknown
from ..files import PathLike
from ..model.formation import MATTERS_FROM
from ..model.kernel import BOUNDS_HEAVY_FADE, BOUNDS_STAND_IN_FADE
from ..model.model import Model
from ..options import check_plot_format
from ..priors.assembly import is_on_the_track
from ..results.checks.tension import SHARES
from ..results.result import Result
from ..text import Key
from ..units import Array
from .fluxes import photometry
from .style import (
    BLUE,
    CYCLE,
    GREY,
    RED,
    AxesArray,
    ax_or_new,
    axes_or_new,
    caution,
    contours,
    label,
    literal,
    model_under,
    plain_log,
    save,
    smoothed_density,
    title,
)

_MOST_PANELS, _CORNER_BINS = 9, 36
# The side of a corner plot's panel, the gap between panels, and the room for the labels and for the top title.
_PANEL_INCHES, _GAP_INCHES, _MARGIN_INCHES, _TITLE_INCHES = 2.0, 0.1, 1.0, 0.55
_FLASH_SHADES = ("#56b4e9", "#5e3c99", "#08306b")
_FLASH_IN_ENTROPY, _FEWEST_FLASHING = 0.2, 0.02
_LADDERS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))
_MOST_TRACKS = 8


def _prior_density(result: Result, name: str) -> tuple[Array, Array]:
    """Return points and the density there of a quantity's prior, from its stored quantiles."""
    quantiles, shares = np.array(result.details["prior_quantiles"][name]), np.array(result.details["prior_shares"])
    if name not in result.names:  # these come from draws, and are noisy
        quantiles, shares = quantiles[1::9], shares[1::9]
    density = np.diff(shares) / np.maximum(np.diff(quantiles), 1e-300)
    centres = 0.5 * (quantiles[1:] + quantiles[:-1])
    return np.r_[quantiles[0], centres, quantiles[-1]], np.pad(density, 1, mode="edge")


def _corner_names(result: Result) -> list[str]:
    """Return the quantities that papers quote, and any other parameter that the data constrain."""
    estimates, is_system = result.parameters, len(result.details["companions"]) > 1
    quoted = ("mass", "secondary_mass", "age", "s0", *(() if is_system else ("t_eff", "radius", "log_l")))
    names = [key for name in quoted for key in estimates if Key.of(key).name == name]
    others = (key for key in result.names if Key.of(key).name not in (*quoted, "s0_fraction", "model_error"))
    names += [key for key in others if estimates[key]["constraint"] != "prior"]
    is_convention = {key for key in names if estimates[key]["constraint"] == "prior" and "reason" in estimates[key]}
    return [key for key in names if np.ptp(result.samples[key]) > 0 and key not in is_convention][:_MOST_PANELS]


def _corner_axes(count: int) -> AxesArray:
    """Return the (count, count) axes of a new corner plot, with None above the diagonal.

    The margins are fixed, since a layout engine would take longer over so many axes than drawing them does.
    """
    side = _MARGIN_INCHES + count * _PANEL_INCHES + (count - 1) * _GAP_INCHES + _TITLE_INCHES
    low, high, gap = _MARGIN_INCHES / side, 1 - _TITLE_INCHES / side, _GAP_INCHES / _PANEL_INCHES
    figure, axes = plt.figure(figsize=(side, side)), np.full((count, count), None)
    grid = figure.add_gridspec(count, count, left=low, bottom=low, right=high, top=high, wspace=gap, hspace=gap)
    for column, row in combinations_with_replacement(range(count), 2):
        axes[row, column] = figure.add_subplot(grid[row, column])
    return axes


def _draw_marginal(ax: Axes, result: Result, name: str, span: Array) -> None:
    """Draw one quantity's histogram, with its estimate dotted and its prior dashed."""
    density, edges = np.histogram(result.samples[name], _CORNER_BINS, tuple(span), density=True)
    ax.stairs(density, edges, color=BLUE, lw=1.5)
    estimate = result.estimates[name]
    marks = [estimate["limit"]] if "limit" in estimate else [estimate["lower"], estimate["median"], estimate["upper"]]
    for mark in marks:
        ax.axvline(mark, color=BLUE, lw=0.8, ls=":")
    ax.plot(*_prior_density(result, name), color=GREY, ls="--", label="prior")
    ax.set(xlim=span, ylim=(0, 1.1 * density.max()), yticks=[])
    ax.set_title(title(name, estimate), fontsize=11, y=1.0)


def _draw_joint(ax: Axes, x: Array, y: Array, spans: Sequence[Array]) -> None:
    """Draw the regions that hold 68% and 95% of the samples of two quantities."""
    # One more bin on each side lets a contour that the panel cuts off run to its edge.
    wider = [span + np.array([-1, 1]) * np.ptp(span) / _CORNER_BINS for span in spans]
    x_at, y_at, density, levels = smoothed_density(x, y, wider, _CORNER_BINS + 2, 1.0)
    shades = [(BLUE, 1 / 3), BLUE][-len(levels) + 1 :]
    ax.contourf(x_at, y_at, density, levels, colors=shades).set(edgecolor=BLUE, linewidth=1.5, antialiased=True)
    ax.set(xlim=spans[0], ylim=spans[1])


def _label_corner(axes: AxesArray, names: Sequence[str]) -> None:
    """Put ticks on every panel, and numbers and names along the bottom and the left."""
    for column, row in combinations_with_replacement(range(len(names)), 2):
        ax, is_bottom, is_left = axes[row, column], row == len(names) - 1, column == 0 and row > 0
        for axis in (ax.xaxis,) if row == column else (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(4, prune="lower"))
            axis.set_major_formatter(ScalarFormatter(useOffset=False))
        ax.tick_params(labelbottom=is_bottom, labelleft=is_left, labelrotation=45)
        ax.xaxis.set_label_coords(0.5, -0.3)
        ax.yaxis.set_label_coords(-0.3, 0.5)
        if is_bottom:
            ax.set_xlabel(label(names[column]), fontsize=12)
        if is_left:
            ax.set_ylabel(label(names[row]), fontsize=12)


def _corner_panels(result: Result, names: Sequence[str] | None = None) -> AxesArray:
    """Draw `corner` without its hidden axes, which a saved figure does not need and which are slow to make."""
    names = list(names or _corner_names(result))
    if strays := [name for name in names if name not in result.samples]:
        raise unknown("quantity", strays[0], result.samples)
    samples = [result.samples[name] for name in names]
    ends = np.quantile(samples, [0.001, 0.999], axis=1).T
    spans = [end + np.array([-1, 1]) * (0.05 * np.ptp(end) + 1e-9) for end in ends]
    axes = _corner_axes(len(names))
    for row, name in enumerate(names):
        _draw_marginal(axes[row, row], result, name, spans[row])
        for column in range(row):
            _draw_joint(axes[row, column], samples[column], samples[row], (spans[column], spans[row]))
    _label_corner(axes, names)
    figure = axes[0, 0].figure
    if len(names) == 1:
        figure.set_size_inches(4.2, 3.8)
        axes[0, 0].set_position((0.15, 0.25, 0.75, 0.6))
        axes[0, 0].xaxis.set_label_coords(0.5, -0.22)
        return axes
    lines = [literal(result.name), f"model {literal(result.model)}", "68% and 95% contours; priors dashed"]
    lines += [f"warning: {code}" for code in dict.fromkeys(warning["code"] for warning in result.warnings)]
    figure.text(0.97, 0.95, "\n".join(filter(None, lines)), ha="right", va="top", fontsize=min(2 + 3 * len(names), 14))
    return axes


def corner(result: Result, names: Sequence[str] | None = None) -> AxesArray:
    """Draw a corner plot of a fit's posterior, with 68% and 95% contours and each prior dashed.

    Parameters
    ----------
    result : Result
        The fit.
    names : sequence of str, optional
        The keys of ``result.samples`` to show. The default is the quantities that papers quote, and any other
        parameter that the data constrain, up to nine in all.

    Returns
    -------
    array of Axes, shape (n, n)
        The panels of a new figure, for n quantities. Those above the diagonal are hidden.
    """
    axes = _corner_panels(result, names)
    figure, grid = axes[0, 0].figure, axes[0, 0].get_gridspec()
    for row, column in combinations(range(len(axes)), 2):
        axes[row, column] = figure.add_subplot(grid[row, column], visible=False)
    # Tools that draw over a corner plot, such as corner.py's, take the figure's axes row by row.
    for ax in axes.flat:
        figure.delaxes(ax)
        figure.add_axes(ax)
    return axes


def _label_track(
    ax: Axes, ages: Array, curve: Array, span: tuple[float, float], along: float, text: str, colour: str
) -> None:
    """Label a curve at the fraction ``along`` of its visible part, unless another label is already there."""
    visible = np.flatnonzero((curve > span[0] + 0.1) & (curve < span[1] - 0.1))
    if visible.size:
        at, box = visible[int(along * visible.size)], {"fc": "w", "ec": "none", "pad": 0.8}
        taken = [other.get_position() for other in ax.texts]
        if any(abs(y - curve[at]) < 0.04 * (span[1] - span[0]) and 0.75 < x / ages[at] < 1.33 for x, y in taken):
            return
        ax.text(ages[at], curve[at], text, fontsize=8, color=colour, ha="center", va="center", bbox=box)


def _samples(result: Result, owner: str, name: str) -> Array:
    return result.samples[str(Key(owner, name))]


def _flashing(result: Result, owner: str, model: Model, axes: dict[str, Any]) -> list[tuple[float, float]]:
    """Return the mass and S0 of the sample that deuterium heats most, in each third by mass of those it heats.

    The list is empty if hardly any sample has a flash.
    """
    mass, s0 = (_samples(result, owner, name)[:: max(result.samples["age"].size // 500, 1)] for name in ("mass", "s0"))
    entropy = model.predict(mass[:, None], np.geomspace(0.1, 1e3, 40), s0[:, None], **axes).entropy
    gain = np.fmax.reduce(entropy, axis=1) - s0
    rising = np.flatnonzero((mass > MATTERS_FROM) & (gain > _FLASH_IN_ENTROPY))
    if rising.size < _FEWEST_FLASHING * mass.size:
        return []
    thirds = np.array_split(rising[np.argsort(mass[rising])], 3)
    chosen = [third[gain[third].argmax()] for third in thirds if third.size]
    return list(dict.fromkeys((float(mass[sample]), float(s0[sample])) for sample in chosen))


def _round_masses(low: float, high: float) -> list[float]:
    """Return the most finely spaced round masses between two limits that number at most `_MOST_TRACKS`."""
    for steps in _LADDERS:
        masses = [mass for scale in (0.1, 1, 10, 100) for step in steps if low <= (mass := step * scale) <= high]
        if len(masses) <= _MOST_TRACKS:
            break
    return masses


def tracks(result: Result, ax: Axes | None = None, model: Model | None = None) -> Axes:
    """Draw a fit's age and luminosity among the cooling tracks of hot and cold starts.

    If the posterior includes deuterium flashes, up to three of those tracks are drawn too.

    Parameters
    ----------
    result : Result
        The fit.
    ax : Axes, optional
        The axes to draw on.
    model : Model, optional
        The model whose tracks are drawn. The default is the fitted model as it is now installed. If its version is not
        the one that was fitted, the figure says so and a `CoolTrackWarning` is issued.

    Returns
    -------
    Axes
        log L / L☉ against age in Myr.
    """
    model, other_version = model_under(result, model)
    ax, owners = ax_or_new(ax, size=(6.0, 5.0)), list(result.details["companions"])
    caution(ax, other_version)
    mass, log_l = (np.concatenate([_samples(result, owner, name) for owner in owners]) for name in ("mass", "log_l"))
    age = result.samples["age"]
    values = result.details["fixed"] | {name: estimate["median"] for name, estimate in result.parameters.items()}
    # Another version may have another axis, which then takes its default.
    axes: dict[str, Any] = {name: values[key] for name in model.axes if (key := str(Key(owners[0], name))) in values}
    ages = np.geomspace(max(np.quantile(age, 0.01) / 10, 0.5), min(np.quantile(age, 0.99) * 10, 2e4), 800)
    span = np.quantile(log_l, 0.01) - 1.3, np.quantile(log_l, 0.99) + 1.0
    low, high = np.quantile(mass, [0.02, 0.98]) * [0.5, 1.6]
    shown = _round_masses(max(low, model.mass_range[0]), min(high, model.mass_range[1]))
    native = not model.description.has_entropy or all(map(is_on_the_track, result.details["companions"].values()))
    all_native = (BOUNDS_HEAVY_FADE if model.description.burning else BOUNDS_STAND_IN_FADE)[1]
    for start, style, colour in (("native", "-", "0.35"),) if native else (("hot", "-", RED), ("cold", "--", BLUE)):
        for index, planet in enumerate(m for m in shown if start != "cold" or m < all_native):
            curve = model.predict(planet, ages, start, **axes).log_l
            ax.plot(ages, curve, style, color=colour, lw=0.8, alpha=0.7, label=None if index else f"{start} start")
            _label_track(ax, ages, curve, span, 0.3 if start == "cold" else 0.12, f"{planet:g}", colour)
    flashes = [
        one
        for owner in owners
        if model.description.burning and not native
        for one in _flashing(result, owner, model, axes)
    ]
    for (planet, s0), shade in zip(sorted(flashes)[:: max(len(flashes) // 3, 1)], _FLASH_SHADES, strict=False):
        legend = rf"{planet:.1f} $M_\mathrm{{J}}$ from $S_0$ = {s0:.1f}"
        ax.plot(ages, model.predict(planet, ages, s0, **axes).log_l, "-.", color=shade, lw=1.2, label=legend)
    for index, owner in enumerate(owners):
        key = str(Key(owner, "delay"))
        delay = result.samples.get(key, values.get(key, 0.0))
        colour = CYCLE[(index + 2) % len(CYCLE)]
        contours(ax, np.maximum(age - delay, 1e-3), _samples(result, owner, "log_l"), colour, log_x=True)
        ax.fill([], [], color=colour, alpha=0.6, label=" " + literal(owner or result.name or "posterior"))
    ax.set(xscale="log", xlim=ages[[0, -1]], ylim=span, xlabel=label("age"), ylabel=label("log_l"))
    ax.set_title(rf"Tracks of {literal(model.name)}, labelled in $M_\mathrm{{J}}$", fontsize=11)
    ax.legend(fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
    plain_log(ax.xaxis)
    return ax


def save_all(result: Result, folder: PathLike, plot_format: str = "png") -> list[Path]:
    """Save every figure that applies to a fit.

    These are ``corner.png`` and ``tracks.png``, and if the fit has such data ``photometry.png`` and ``tension.png``.

    Parameters
    ----------
    result : Result
        The fit.
    folder : path
        The folder to write to. It is made if need be, and figures already in it are replaced.
    plot_format : {"png", "pdf"}
        The format, which is also the files' suffix.

    Returns
    -------
    list of Path
        The files that were written.
    """
    check_plot_format(plot_format)
    return [save_corner(result, Path(folder), plot_format), *save_others(result, Path(folder), plot_format)]


def save_corner(result: Result, folder: Path, plot_format: str) -> Path:
    """Save a fit's corner plot, and return its path."""
    return save(_corner_panels(result), folder / f"corner.{plot_format}", [result.versions])


def save_others(result: Result, folder: Path, plot_format: str) -> list[Path]:
    """Save a fit's figures other than the corner plot, and return their paths."""
    written = [save(tracks(result), folder / f"tracks.{plot_format}", [result.versions])]
    if result.details["spectra"] or any("wavelength" in row for row in result.residuals):
        written.append(save(photometry(result), folder / f"photometry.{plot_format}", [result.versions]))
    if result.tension:
        written.append(save(tension(result), folder / f"tension.{plot_format}", [result.versions]))
    return written


def tension(result: Result, axes: AxesArray | None = None) -> AxesArray:
    """Draw each quantity that a retrieval measured beside what evolution predicts for it.

    Parameters
    ----------
    result : Result
        A fit whose data include a retrieval's samples or a gravity.
    axes : array of Axes, optional
        One for each entry of ``result.tension``.

    Returns
    -------
    Axes or array of Axes
        One panel for each quantity, titled with the difference in standard deviations.
    """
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
