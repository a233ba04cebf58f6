"""Interpolates between tracks along their features.

A feature of the atmosphere comes at one temperature, so later for a heavier planet; deuterium burning comes
earlier. Interpolating at fixed age blurs both, and a cubic spline rings beside them. So this interpolates along
several slanted lines in (ln M, clock) with Akima's local cubic, and favours the line that is straightest there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.ndimage import gaussian_filter1d

from ..model.spline import Knots
from ..units import Array

_SLANTS = np.array([-6.0, -4.0, -2.0, 0.0, 0.7, 1.4, 2.1])  # d clock / d ln M
_BEND_WIDTH = 0.8  # in the clock
_LEAST_BEND = 0.002
_PAST_END = 0.02  # counts as a bend, for each e-fold past a track's end


@dataclass(frozen=True)
class Tracks:
    """Splines in the clock, (masses, clock.size, lanes), at ``nodes`` of ln M. ``ends`` is (masses, 2)."""

    nodes: Array
    clock: Knots
    splines: Array
    ends: Array

    def without(self, node: int) -> "Tracks":
        nodes, splines, ends = (np.delete(values, node, axis=0) for values in (self.nodes, self.splines, self.ends))
        return Tracks(nodes, self.clock, splines, ends)

    def at(self, ln_mass: float) -> Array:
        """The track of any mass at the clock's breaks, (breaks, lanes)."""
        right = int(np.clip(np.searchsorted(self.nodes, ln_mass), 1, len(self.nodes) - 1))
        near = np.arange(max(right - 3, 0), min(right + 3, len(self.nodes)))
        x = self.nodes[near]
        lines = self.clock.breaks + _SLANTS[:, None] * (x - ln_mass)[:, None, None]  # (near, slants, breaks)
        first, weights = self.clock.local(np.clip(lines, self.clock.low - 0.2, self.clock.high + 0.2).ravel())
        which = np.repeat(near, lines[0].size)[:, None]
        values = np.einsum("nk,nkl->nl", weights, self.splines[which, first[:, None] + np.arange(4)])
        values = values.reshape(*lines.shape, -1)
        candidates = Akima1DInterpolator(x, values, method="makima", extrapolate=True)(ln_mass)

        gaps = np.diff(x)[:, None, None]
        bends = np.diff(np.diff(values, axis=0) / gaps[..., None], axis=0) * np.sqrt(gaps[1:] * gaps[:-1])[..., None]
        ends = self.ends[near, :, None, None]
        past = _PAST_END * np.maximum(np.maximum(ends[:, 0] - lines, lines - ends[:, 1]), 0)
        roughness = (bends**2).sum(axis=-1) + past[1:-1] ** 2 + 0.1 * (past[2:] ** 2 + past[:-2] ** 2)
        shares = [np.interp(ln_mass, x[1:-1], unit) for unit in np.eye(len(x) - 2)]
        roughness = gaussian_filter1d(np.tensordot(shares, roughness, 1), _BEND_WIDTH / self.clock.step, mode="nearest")
        favour = (roughness + _LEAST_BEND**2)[..., None] ** -2
        return (favour * candidates).sum(axis=0) / favour.sum(axis=0)
