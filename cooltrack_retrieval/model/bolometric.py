"""What the atmosphere's scatter needs if it is to keep a body's luminosity, which in ln flux it does to first order.

Without this, a very red planet would come out 0.1 dex too faint, and a T dwarf could be as bright in J as an L dwarf.
An object's colours are known before any fit, so the second order can be tabulated, and costs a likelihood nothing.
"""

import numpy as np

from ..units import MAG_PER_LN, Array
from .scatter import Scatter, coefficient_places
from .spline import Spline

# In mag. Only a temperature that the colours rule out comes near this, and there the table should be smooth.
_MOST_SURPLUS = 0.5
_TAIL = 4.0  # a squared deviate less one, where the tails begin to count: at 2.2 sigma


def surplus(scatter: Scatter, factors: Array, misses: Spline, noise: Array) -> Array:
    """In mag, as coefficients on the knots of ``misses``: the light that the likeliest departure would add.

    ``misses`` is the observed less the mean magnitudes, over (log g, ln T_eff). ``factors`` are those of the same
    bands, and ``noise`` is the rest of their covariance, which is large in each direction that is not known.
    """
    gravities, temperatures = map(coefficient_places, misses.knots)
    count, stored = len(noise), scatter.tables["scatter"]
    coefficients = stored.coefficients.reshape(*factors.shape[:2], len(scatter.basis), -1)
    crossed = Spline(stored.knots, (coefficients @ factors.swapaxes(2, 3)).reshape(*factors.shape[:2], -1))
    covariance, rows, (gravity, temperature) = scatter.covariance(factors), [], stored.knots
    by_gravity, by_temperature = gravity.basis(gravities.clip(gravity.low)), temperature.basis(temperatures)
    for blend, shares, own in zip(by_gravity, scatter.shares, misses.on_lattice(gravities, temperatures), strict=True):
        total, cross = (by_temperature @ np.tensordot(blend, table.coefficients, 1) for table in (covariance, crossed))
        weights = np.linalg.solve(total.reshape(-1, count, count) + noise, own[..., None])
        amounts = cross.reshape(len(own), -1, count) @ weights
        departure = np.clip(-amounts[..., 0].astype(np.float32) @ scatter.basis, -30, 30)
        rows.append(np.log(np.vecdot(shares, np.exp(departure))) - np.vecdot(shares, departure))
    return _MOST_SURPLUS * np.tanh(MAG_PER_LN * np.array(rows, float) / _MOST_SURPLUS)


def skew(scatter: Scatter, factors: Array, noise: Array) -> Array:
    """In mag, on the scatter's knots: how much fainter all these bands are for each unit of the scatter's scale.

    A large departure that the colours do not show must still take its light from somewhere. So real bands have a short
    bright tail and a long faint one. ``noise`` is as in `surplus`, for the first of the bands.
    """
    known, grey = factors[:, :, : len(noise)], factors.mean(axis=2)
    explained = known.swapaxes(2, 3) @ np.linalg.solve(known @ known.swapaxes(2, 3) + noise, known)
    left = np.eye(factors.shape[-1]) - explained
    along = np.vecdot(left, grey[:, :, None])
    of_brightness = np.vecdot(along, np.vecdot(scatter.curvature, along[:, :, None])) / np.vecdot(along, grey)
    in_mag = 0.5 * MAG_PER_LN * (np.sum(left * scatter.curvature, axis=(2, 3)) + _TAIL * of_brightness)
    return _MOST_SURPLUS * np.tanh(in_mag / _MOST_SURPLUS)
