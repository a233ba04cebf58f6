"""How far real bodies lie from one prediction."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..units import Array
from .bands import BandLike
from .evolution_errors import ERRORS, deviates_at
from .formation import Start
from .model import Model

_DRAWS = 8000
_QUANTITIES = ("t_int", "t_eff", "radius", "log_g", "log_l", "entropy")


def spread_of(
    model: Model, mass: float, age: float, start: Start, bands: Sequence[BandLike], axes: Mapping[str, Array]
) -> dict[str, float]:
    """Half the range from the 16th to the 84th percentile of each quantity, and of each band with its scatter.

    It is empty for a model with no errors against nature, and lacks a band that too many of the bodies are outside.
    """
    if not model.description.shared_errors:
        return {}
    generator = np.random.default_rng(0)
    ranks = np.array([(generator.permutation(_DRAWS) + 0.5) / _DRAWS for _ in range(len(ERRORS) + 1)])
    deviates = deviates_at(model.description.shared_errors, ranks[1:])
    bodies = model.predict_from(np.array(mass), np.array(age), start, bands, axes, True, deviates)
    draws, scatter = {name: getattr(bodies, name) for name in _QUANTITIES}, model.atmosphere.scatter
    for name, (band, mags) in bodies.magnitudes.items():
        scattered = mags + bodies.error[name] * scatter.deviates_at(ranks[0]) if scatter else mags
        draws[name] = np.where(np.isnan(mags), np.where(bodies.t_eff < band.t_eff[0], np.inf, -np.inf), scattered)
    ends = {name: np.quantile(values, [0.16, 0.84], method="nearest") for name, values in draws.items()}
    return {name: float(high - low) / 2 for name, (low, high) in ends.items() if np.isfinite([low, high]).all()}
