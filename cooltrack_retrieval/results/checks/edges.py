"""Finds where a posterior presses on the model's range, so that its numbers are the edge's and not the data's."""

from collections.abc import Iterator

import numpy as np

from ...model.kernel import Status
from ...units import Array
from ..estimates import quantiles_of_sorted
from .diagnostics import Diagnostics

# A Gaussian cut two standard deviations out has about this share within a quarter of one of the cut ...
_NEAR, _NEAR_SHARE = 0.25, 0.018
# ... and this share steps over it when nudged by 0.3 of its spread.
_CROSSING_SHARE = 0.005


def _crowded(margin: Array) -> bool:
    if not margin.size or margin.min() > _NEAR * np.ptp(margin):  # which spares most fits the sort
        return False
    low, high = quantiles_of_sorted(np.sort(margin), [0.16, 0.84])
    return bool(np.mean(margin < _NEAR * (high - low) / 2) > _NEAR_SHARE)


def _crossed(beyond: Array) -> bool:
    return bool(np.mean(beyond) > _CROSSING_SHARE)


def edges_of(diagnosis: Diagnostics) -> list[str]:
    """Each edge that cuts the posterior, in words. The faint ones cut nothing where the data are only limits."""
    return [*_of_the_tracks(diagnosis), *_of_the_bands(diagnosis)]


def other_edges_of(diagnosis: Diagnostics) -> list[str]:
    """Those that are no matter of the object's brightness."""
    limits = {
        Status.START: "the range of S0",
        Status.AXIS: f"the range of {' or '.join(diagnosis.companion.model.description.axes)}",
        Status.IRRADIATION: "the strongest irradiation",
    }
    status = diagnosis.nudged_status(list(limits))
    return [what for code, what in limits.items() if np.mean(status == code) > 2 * _CROSSING_SHARE]


def _of_the_tracks(diagnosis: Diagnostics) -> Iterator[str]:
    companion, mass = diagnosis.companion, diagnosis.values.mass
    lightest, heaviest = companion.model.mass_range
    least, most = companion.mass.prior.quantile(np.array([1e-4, 1 - 1e-4]))
    if companion.mass.name == "total_mass":
        least /= 1 + companion.own("mass_ratio").prior.quantile(1 - 1e-4)
    if least < 1.01 * lightest and not companion.data.allow_any_fainter and _crowded(np.log(mass / lightest)):
        yield f"the lowest mass, {lightest:g} M_J,"
    if most > 0.99 * heaviest and _crowded(np.log(heaviest / mass)):
        yield f"the highest mass, {heaviest:g} M_J,"
    if _crowded(diagnosis.bodies.after_first) and _crossed(diagnosis.nudged.status == Status.YOUNG):
        yield "the youngest age"
    if _crowded(diagnosis.bodies.before_last):
        ended = diagnosis.nudged.status == Status.OLD
        if companion.data.allow_any_fainter:
            ended &= diagnosis.nudged.prediction.age > companion.model.description.age[1]
        if _crossed(ended):
            yield "the oldest age"


def _of_the_bands(diagnosis: Diagnostics) -> Iterator[str]:
    companion, here = diagnosis.companion, diagnosis.bodies.prediction
    bands = companion.passbands.bands
    name = "t_int" if companion.model.atmosphere.irradiated else "t_eff"
    detected = bands[: len(companion.data.detections)]
    for side, sign, extreme, word in ((0, 1, max, "lowest"), (1, -1, min, "highest")):
        if bounding := bands if side else detected:
            t = extreme(band.t_eff[side] for band in bounding)
            if _crowded(sign * np.log(getattr(here, name) / t)) and _crossed(
                sign * (getattr(diagnosis.nudged.prediction, name) - t) < 0
            ):
                yield f"the {word} temperature, {round(t, -1):.0f} K,"
        if bands:
            g, shown = extreme(band.log_g[side] for band in bands), ~diagnosis.too_faint
            if _crowded(sign * (here.log_g[shown] - g)) and _crossed(
                (sign * (diagnosis.nudged.prediction.log_g - g) < 0) & shown
            ):
                yield f"the {word} gravity, log g {g:.1f},"
