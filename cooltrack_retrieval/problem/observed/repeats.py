"""A band's repeats share its model error, so they count exactly as one measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...observations.photometry.interpreting import Measurement
from ...units import MAG_PER_LN


@dataclass(frozen=True)
class Repeats:
    """``log_likelihood`` is that of how they differ among themselves, which no parameter changes."""

    measurement: Measurement
    log_likelihood: float = 0.0
    note: str = ""


def combined_repeats(points: Sequence[Measurement]) -> list[Repeats]:
    """The detections of each band, and then its faint fluxes and limits."""
    groups: dict[tuple[bool, str, bool], list[Measurement]] = {}
    for point in sorted(points, key=lambda point: point.signal is not None):
        groups.setdefault((point.signal is None, point.band, point.absolute), []).append(point)
    return [
        Repeats(group[0]) if len(group) == 1 else _averaged(group) if is_detected else _stacked(group)
        for (is_detected, _, _), group in groups.items()
    ]


def _averaged(points: Sequence[Measurement]) -> Repeats:
    mags, sigmas = np.array([[point.mag, 0.5 * (point.plus + point.minus)] for point in points]).T
    weights = sigmas**-2
    mean, error = float(np.average(mags, weights=weights)), float(weights.sum() ** -0.5)
    squares = float(weights @ (mags - mean) ** 2)
    return Repeats(
        replace(points[0], mag=mean, plus=error, minus=error),
        -0.5 * (squares + (len(points) - 1) * math.log(2 * math.pi)) - np.log(sigmas).sum() + math.log(error),
        f"The {len(points)} values of {points[0].band} count as their weighted mean; chi2 = {squares:.1f}.",
    )


def _stacked(points: Sequence[Measurement]) -> Repeats:
    """In flux, as their images would be."""
    signals = np.array([point.signal for point in points], float)
    depths = np.exp((np.array([point.mag for point in points]) - points[0].mag) / MAG_PER_LN)  # each is 1 / noise
    depth = float(np.linalg.norm(depths))
    signal = float(depths @ signals / depth)
    squares = max(float(signals @ signals) - signal**2, 0.0)
    sigmas = min(point.sigmas for point in points)
    return Repeats(
        replace(points[0], mag=points[0].mag + MAG_PER_LN * math.log(depth), signal=signal, sigmas=sigmas),
        -0.5 * (squares + (len(points) - 1) * math.log(2 * math.pi)),
        f"The {len(points)} faint values of {points[0].band} count as their stack.",
    )
