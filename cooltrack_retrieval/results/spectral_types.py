"""The spectral type that a fitted object would be given in the near infrared."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from ..fit.member import Member
from ..fit.passbands import value_at
from ..model.features import spectral_type
from ..units import Array
from .predictive import Expectation, Sources, given_detections, some_of

_SAMPLES, _DRAWS_OF_EACH = 100, 40
_LARGEST_ERROR = 2.0  # subtypes
_KNOWN = (0.0, 29.0)  # M0 to T9: later dwarfs of the calibration have no types


class SpectralType(TypedDict):
    """``number`` is 0 at M0, 10 at L0 and 20 at T0, and its ``error`` is in subtypes."""

    name: str
    number: float
    error: float


def spectral_type_of(
    member: Member, samples: Mapping[str, Array], generator: np.random.Generator
) -> SpectralType | None:
    """None unless one body's colours give it to two subtypes."""
    scatter, count = member.model.atmosphere.scatter, len(member.passbands.noise)
    if scatter is None or member.is_pair or count < 2 or (tables := spectral_type(scatter)) is None:
        return None
    expectation, sources = (
        Expectation(member, features=tables[0]),
        Sources.of(member, some_of(samples, slice(_SAMPLES))),
    )
    mean, matrix = expectation.at(sources)
    matrix[:, range(count), range(count)] += sources.values.model_error[:, None] ** 2
    _, mean, matrix = given_detections(member, mean, expectation.skews(sources), matrix, scatter.mixture, generator)
    error = np.sqrt(matrix[:, -1, -1] + value_at(tables[1], sources.bodies[0])[:, 0] ** 2)
    draws = mean[:, -1] + error * generator.standard_normal((_DRAWS_OF_EACH, len(error)))
    low, number, high = np.quantile(draws, [0.16, 0.5, 0.84]).tolist()
    if not (_KNOWN[0] <= number <= _KNOWN[1] and high - low < 2 * _LARGEST_ERROR):
        return None
    kind, subtype = divmod(round(2 * number) / 2, 10)
    return SpectralType(name=f"{'MLT'[int(kind)]}{subtype:g}", number=number, error=(high - low) / 2)
