"""What the grids alone say: a mean shape, and a covariance about it on a basis of modes."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...model.scatter import coefficient_places
from ...model.spline import Knots, Spline
from ...units import Array
from ..emission import Plane
from .blend import SCATTER_WIDTHS, Blend
from .channels import WAVELENGTHS, cooled, dust_modes, fine_modes, luminosity_shares, normalised, smooth_modes
from .completion import whole_grids

_LOG_G, _T = (2.3, 6.0), (float(np.log(90)), float(np.log(4400)))
MEAN_KNOTS: Plane = Knots("log_g", *_LOG_G, 12), Knots("t", *_T, 76)
SCATTER_KNOTS: Plane = Knots("log_g", *_LOG_G, 10), Knots("t", *_T, 46)

# Colder spectra are those of this t, with their brightness temperatures scaled.
COLDEST_GRIDS = float(np.log(150))

_MODES = 110
_LEVELLING = 0.15  # in log g
# The share of the grids' variance that is freed from their own correlations, which a few codes cannot pin down.
_FREED_SHARE = 0.15
# In ln flux: a smooth departure that is allowed even where the grids agree.
_FLOOR = 0.05
# The same for details as narrow as a bin of the real spectra, and the greater say that they have in the modes.
_FINE_FLOOR, _FINE_SHARE, _FINE_SAY = 0.03, 0.02, 10.0
# The size of `dust_modes`, which no grid has, by T_eff.
_DUST = {700: 0.0, 1050: 0.22, 2000: 0.22, 2800: 0.1}
# How much each channel counts when modes are dropped. Few objects are measured in the optical.
IMPORTANCE = np.interp(np.log(WAVELENGTHS), np.log([0.6, 1.0, 5.0, 6.0]), [0.2, 1.0, 1.0, 0.6])


@dataclass(frozen=True)
class Theory:
    """A shape is ``mean + z @ root @ modes``, for a standard normal z.

    Attributes
    ----------
    mean : the shape, on `MEAN_KNOTS`.
    modes : (modes, channels). The first is grey.
    roots : the symmetric square root of the modes' covariance at each of `scatter_places`, (places, modes, modes).
    """

    mean: Spline
    modes: Array
    roots: Array


def lattice(log_g: Array, t: Array) -> tuple[Array, Array]:
    """Every combination, with t running fastest."""
    return np.repeat(log_g, t.size), np.tile(t, log_g.size)


def scatter_places() -> tuple[Array, Array]:
    """Where each B-spline of `SCATTER_KNOTS` peaks."""
    return lattice(*map(coefficient_places, SCATTER_KNOTS))


def coefficient_weights(log_g: Array, t: Array) -> Array:
    """Each B-spline of `SCATTER_KNOTS` at each point, (points, places)."""
    across, along = (
        knots.basis(np.clip(x, knots.low, knots.high)) for knots, x in zip(SCATTER_KNOTS, (log_g, t), strict=True)
    )
    return (across[:, :, None] * along[:, None]).reshape(len(log_g), -1)


def mean_nodes() -> tuple[Array, Array]:
    """The points through which a mean is drawn."""
    return lattice(*(knots.breaks for knots in MEAN_KNOTS))


def through_mean_nodes(values: Array) -> Spline:
    """The spline through values at `mean_nodes`, (nodes, lanes)."""
    nodes = [knots.breaks for knots in MEAN_KNOTS]
    return Spline.through(MEAN_KNOTS, nodes, values.reshape(nodes[0].size, nodes[1].size, -1))


def _within_reach(log_g: Array, t: Array) -> tuple[Array, Array]:
    """Gravity levels off where there are no grids: near log g 3, and above what a cold object ever reaches."""
    t = np.maximum(t, COLDEST_GRIDS)
    lowest, highest = np.interp(t, np.log([150, 500]), [2.6, 3.0]), 3.9 + 1.6 * (t - COLDEST_GRIDS)
    above, below = (_LEVELLING * np.logaddexp(0, excess / _LEVELLING) for excess in (log_g - highest, lowest - log_g))
    return log_g - above + below, t


def leading_modes(second_moment: Array, count: int) -> tuple[Array, Array]:
    """A grey mode and the leading others of a covariance of channels, (count, channels); and the matrix onto them."""
    grey = IMPORTANCE / np.linalg.norm(IMPORTANCE)
    not_grey = np.eye(grey.size) - np.outer(grey, grey)
    weighted = not_grey @ (IMPORTANCE[:, None] * second_moment * IMPORTANCE) @ not_grey
    vectors = np.vstack([grey, np.linalg.eigh(weighted)[1].T[:-count:-1]])
    # A sign is arbitrary, and a rebuild should not flip it.
    vectors *= np.sign(vectors[np.arange(count), abs(vectors).argmax(axis=1)])[:, None]
    return vectors / IMPORTANCE, (vectors * IMPORTANCE).T


def at_fixed_luminosity(modes: Array, shares: Array) -> Array:
    """The matrix that adds to a row of amounts of ``modes`` the grey that keeps the luminosity."""
    brightening = modes @ shares
    return np.eye(len(modes)) - np.outer(brightening / brightening[0], np.eye(len(modes))[0])


def symmetric_root(covariances: Array) -> Array:
    """Of each of a stack of matrices."""
    variances, vectors = np.linalg.eigh(covariances)
    return (vectors * np.sqrt(np.maximum(variances, 0))[:, None]) @ vectors.transpose(0, 2, 1)


@cache
def fit_theory(data: Path, without: frozenset[str] = frozenset()) -> Theory:
    """The blend of every grid but the families in ``without``."""
    blend, nodes, places = Blend(whole_grids(data, without)), mean_nodes(), scatter_places()
    reached = _within_reach(*nodes)
    mean = through_mean_nodes(normalised(cooled(blend.mean(*reached), reached[1], nodes[1]), nodes[1]))
    places = _within_reach(*places)
    kernel, spread = blend.kernel(*places, SCATTER_WIDTHS), blend.spread(*places)
    free = np.sqrt(_FREED_SHARE * spread**2 + _FLOOR**2)
    fine = np.sqrt(_FINE_SHARE * spread**2 + _FINE_FLOOR**2)
    # Each place has the same say in the modes, though the cold ones scatter far more.
    say = 1 / np.median(spread, axis=1) ** 2
    moment = blend.residuals.T * (say @ kernel) @ blend.residuals
    moment += (free.T * say @ free) * (smooth_modes().T @ smooth_modes())
    moment += _FINE_SAY * (fine.T * say @ fine) * (fine_modes().T @ fine_modes())
    dust = np.interp(places[1], np.log(list(_DUST)), list(_DUST.values()))
    moment += (say @ dust**2) * dust_modes().T @ dust_modes()
    modes, onto = leading_modes(moment, _MODES)
    amounts, covariances = blend.residuals @ onto, []
    for weights, wide, narrow, dusty, shares in zip(
        kernel, free, fine, dust, luminosity_shares(mean(*places), places[1]), strict=True
    ):
        smooth = np.vstack([smooth_modes() * wide, fine_modes() * narrow, dust_modes() * dusty]) @ onto
        keep = at_fixed_luminosity(modes, shares)
        covariances.append(keep.T @ ((1 - _FREED_SHARE) * amounts.T * weights @ amounts + smooth.T @ smooth) @ keep)
    return Theory(mean, modes, symmetric_root(np.array(covariances)))
