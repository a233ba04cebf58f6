"""A disc beside a companion, as a blackbody."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..model.kernel import DISK_RANGE
from ..model.model import Model
from ..model.spectra import blackbody_table
from ..priors.assembly import Prior, prior_of
from ..priors.distributions import LogUniform, Uniform
from ..units import MAG_PER_LN, Array
from .data import Data
from .parameters import Parameter
from .passbands import NuisanceOffsets
from .target import CompanionInputs

_T_EFF, _RADIUS = Uniform(100, 900), LogUniform(2, 200)
_SHARES = (np.arange(30) + 0.5) / 30
_MOST_SHARE = 0.9  # of a band's light
# Most discs of a prior are too faint to matter, and so understate what the real one may add.
_DIRECTIONS, _CAUTION = 4, 10.0


def disk_parameters(companion: CompanionInputs, data: Data) -> Iterator[Parameter]:
    """Return a disc's two parameters, if either option was given. The other then has a default."""
    if companion.disk_t_eff is None and companion.disk_radius is None:
        return
    if not data.detections:
        raise InputError("A disc needs a detection to be fitted to: give photometry or a spectrum, or leave it out.")
    t_eff = prior_of("disk_t_eff", companion.disk_t_eff, _T_EFF)
    low, high = t_eff.quantile(np.array([0.02, 0.98]))
    if low < DISK_RANGE[0] or high > DISK_RANGE[1]:
        raise InputError(f"disk_t_eff = {t_eff.text}: it is in K, from {DISK_RANGE[0]:g} to {DISK_RANGE[1]:g}.")
    yield Parameter("disk_t_eff", companion.label, t_eff)
    yield Parameter("disk_radius", companion.label, prior_of("disk_radius", companion.disk_radius, _RADIUS))


def disk_offsets(model: Model, data: Data, t_eff: Prior, radius: Prior, modulus: float) -> Iterator[NuisanceOffsets]:
    """Return what a disc adds to each detection in mag, over those of its prior that do not outshine the data."""
    given = data.bands[: len(data.detections)]
    table = blackbody_table([band for band, _ in model.atmosphere.band_tables(given)], given)
    observed = np.array([point.mag - modulus * (not point.absolute) for point in data.detections])
    each = np.exp((observed - table(np.log(t_eff.quantile(_SHARES).clip(*DISK_RANGE)))) / MAG_PER_LN)
    shares: Array = (radius.quantile(_SHARES)[:, None, None] ** 2 * each).reshape(-1, len(given))
    largest = shares.max(axis=1)
    added = MAG_PER_LN * np.log1p(-np.minimum(shares[largest <= max(largest.min(), 1.2)], _MOST_SHARE))
    _, sizes, directions = np.linalg.svd((added - added.mean(axis=0)) / np.sqrt(len(added)), full_matrices=False)
    for index, spread in enumerate((sizes[:, None] * directions)[:_DIRECTIONS]):
        yield NuisanceOffsets(added.mean(axis=0) * (index == 0), _CAUTION * spread)
