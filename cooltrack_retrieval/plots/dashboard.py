"""The paper's six-panel figure of the local surrogates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection

from ..errors import InputError
from ..model.axes import DEFAULTS
from ..model.bands import full_band_name
from ..units import DILUTION
from .style import RED, Axes, axes_or_new, label, literal, plain_log


def dashboard(
    grid: object,
    mass: float,
    bands: Sequence[str] = (),
    *,
    method: str = "paper",
    axes: Axes | None = None,
    **planet: Any,
) -> Axes:
    """Entropy, cooling time, radius and three bands, fitted at one planet. Returns (3, 2) axes.

    Rows are coloured by their weight, the band is the weighted scatter, and dashed lines are knees.

    Parameters
    ----------
    grid : anything that `compile_grid` takes.
    bands : up to three of the grid's; the default is its first three.
    method : "paper", or "refined" for the backbone with its local trend.
    **planet : the values of the grid's other axes, and ``cloud`` if it has several.
    """
    from ..compile.compiler import states_of
    from ..compile.grids.readers import read_grid
    from ..compile.surrogates import Surrogates

    states = states_of(read_grid(grid, planet.pop("cloud", None)))
    if not states["mass"].min() <= mass <= states["mass"].max():
        raise InputError(
            f"mass {mass:g} is outside the grid, {states['mass'].min():.3g} to {states['mass'].max():.3g} M_J."
        )
    fit = Surrogates(states, trend=method == "refined").at({**DEFAULTS, **planet, "mass": mass})
    by_name = {band.name: band for band in fit.bands}
    chosen = [by_name[full_band_name(name, by_name)] for name in bands] or list(fit.bands)[:3]
    axes = axes_or_new(axes, 3, 2, (9.0, 8.5), sharex=True)
    temperature, shade = states["temperature"][fit.rows], fit.weights / fit.weights.max()
    x = np.linspace(np.log(temperature.min()), np.log(temperature.max()), 200)

    def panel(ax: Axes, rows: np.ndarray, curve: np.ndarray, scatter: float, name: str) -> PathCollection:
        order = np.argsort(shade)
        points = ax.scatter(
            temperature[order], rows[order], c=shade[order], s=9, vmin=0, vmax=1, alpha=0.25 + 0.75 * shade[order], lw=0
        )
        ax.fill_between(np.exp(x), curve - scatter, curve + scatter, color=RED, alpha=0.2, lw=0)
        ax.plot(np.exp(x), curve, color=RED)
        known = np.isfinite(rows)
        variance = np.cov(rows[known], aweights=fit.weights[known], ddof=0)
        ax.set(xscale="log", ylabel=name, title=rf"$\sigma$ = {scatter:.3f}, $R^2$ = {1 - scatter**2 / variance:.3f}")
        return points

    names = {
        "entropy": r"$\ln S$",
        "tau": r"$\ln\,\tau$ [Myr per $k_\mathrm{B}$/baryon]",
        "radius": r"$\ln\,R/R_\mathrm{J}$",
    }
    for ax, (quantity, name) in zip(axes[:, 0], names.items(), strict=True):
        curve = getattr(fit, quantity)
        points = panel(ax, np.log(states[quantity][fit.rows]), curve(x), curve.scatter, name)
        for knee in curve.knees:
            ax.axvline(np.exp(knee.position), color="k", ls="--", lw=0.8)
    for ax, band in zip(axes[:, 1], chosen[:3], strict=False):
        zero, rows = np.log10(band.zero_point / DILUTION), states.magnitudes[band][fit.rows]
        reached = x <= np.log(temperature[np.isfinite(rows)].max())
        curve = np.where(reached, zero - 0.4 * fit.magnitude(band, x), np.nan)
        panel(
            ax,
            zero - 0.4 * rows,
            curve,
            0.4 * fit.bands[band][1],
            rf"$\log F_\lambda$, {literal(band.name.rpartition('/')[2])}",
        )
    for ax in axes[len(chosen) :, 1]:
        ax.set_axis_off()
    for ax in axes[-1]:
        ax.set_xlabel(label("t_int"))
        plain_log(ax.xaxis)
    axes[0, 0].figure.colorbar(points, ax=axes, label="Relative weight", shrink=0.5).solids.set_alpha(1)
    return axes
