"""Packs the companions of a fit for the kernel, which holds the one likelihood."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from ..errors import InputError
from ..model.engine import Numbers, knots_record, pack_engine, pack_table
from ..model.kernel.compilation import in_parallel
from ..model.kernel.first_run import compile_likelihood
from ..model.kernel.layout import MOMENTS, Slot
from ..model.kernel.likelihood import log_likelihood_of_many
from ..model.kernel.records import COMPANION
from ..model.spectra import blackbody_table
from ..model.spline import Spline
from ..units import Array
from .member import UNSET, Member
from .passbands import Passbands

_ROWS_LIKE_A_BODY = 8  # of the scatter, that take as long as the tracks do


class Likelihood:
    """That of some members' data. ``records`` and ``numbers`` are the kernel's two arguments."""

    def __init__(self, members: Sequence[Member]) -> None:
        compile_likelihood()
        self.members, self.records, numbers = tuple(members), np.zeros(len(members), COMPANION), Numbers()
        for record, member in zip(self.records, members, strict=True):
            _pack(member, record, numbers)
        self._room = max(map(_lay_out_room, self.records))
        self.records["room_at"] = numbers.add(np.zeros(self._room))
        self.numbers = numbers.array()
        self._cost = float((self.records["body_count"] + (self.records["row_count"] / _ROWS_LIKE_A_BODY) ** 2).sum())

    def __reduce__(self) -> tuple[type["Likelihood"], tuple[tuple[Member, ...]]]:
        return Likelihood, (self.members,)

    def __call__(self, x: Array) -> Array:
        """ln L at contiguous points, (n, ndim)."""
        return self._run(x, 0)[0]

    def moments(self, x: Array) -> Array:
        """What each member's data say of a named model's errors, but for their ranges: (members, n, `MOMENTS`)."""
        found = self._run(x, len(self.members) * len(MOMENTS))[1]
        return found.reshape(len(x), len(self.members), len(MOMENTS)).transpose(1, 0, 2)

    def _run(self, x: Array, columns: int) -> tuple[Array, Array]:
        out, moments = np.empty(len(x)), np.empty((len(x), columns))
        in_parallel(self._part, len(x), x, out, moments, cost=self._cost)
        return out, moments

    def _part(self, first: int, last: int, x: Array, out: Array, moments: Array) -> None:
        log_likelihood_of_many(first, last, self.records, self.numbers, x, np.zeros(self._room), out, moments)


def _pack(member: Member, record: np.void, numbers: Numbers) -> None:
    data, passbands, start = member.data, member.passbands, member.start.start
    by_distance = member.parameter("distance") is not None
    axes = pack_engine(record["engine"], numbers, member.model, passbands.tables, member.fixed_axes, passbands.surplus)
    names = {slot: slot.name.lower() for slot in Slot} | {Slot.MASS: member.mass.name, Slot.START: member.start.name}
    names[Slot.PARALLAX] = "distance" if by_distance else "parallax"
    names |= dict(zip((Slot.AXIS_0, Slot.AXIS_1, Slot.AXIS_2), axes, strict=False))
    record["slots_at"] = numbers.add([_slot(member, names[slot]) for slot in Slot])
    record["errors_at"] = numbers.add(_error_terms(member))
    record["rows_at"] = numbers.add([_row(member, index) for index in range(len(data.bands))])
    record["body_count"], record["by_total"] = 1 + member.is_pair, member.mass.name == "total_mass"
    record["detection_count"], record["has_surplus"] = len(data.detections), passbands.surplus is not None
    record["start_kind"], record["cut"], record["by_distance"] = start.kind, start.cut, by_distance
    record["constant"], record["if_too_faint"], record["blur"] = data.constant, data.if_too_faint, member.blur
    if member.has_disk:
        record["has_disk"], table = True, blackbody_table(passbands.bands, data.bands)
        record["disk"]["at"] = numbers.add(table.coefficients)
        record["disk"]["y"] = knots_record(table.knots[0], len(data.bands))
    if passbands.atmosphere and data.bands:
        _pack_scatter(passbands, member.has_surrogate_errors, record, numbers)
    for name, datum in data.bulk.items():
        record[name] = astuple(datum)


def _slot(member: Member, name: str) -> tuple[int, float]:
    """A parameter's index in the vector or else -1, and its fixed value."""
    parameter = member.parameter(name)
    if parameter is None:
        return -1, UNSET.get(name, 0.0)
    if parameter.is_sampled:
        return member.parameters.sampled.index(parameter), 0.0
    return -1, parameter.prior.value


def _error_terms(member: Member) -> Array:
    """An error of one term has that twice, the second time with no weight."""
    packed = np.zeros((2, 3, 2, 2))
    for body, errors in zip(packed, member.error_terms, strict=False):
        for error, terms in zip(body, errors, strict=False):
            if any(parameter.prior.value for parameter, _ in terms if not parameter.is_sampled):
                raise InputError("An error of the model must be free, or else fixed at 0.")
            # One that is fixed reads any column, with no weight.
            sampled = member.parameters.sampled
            terms = [(p, weight) if p.is_sampled else (sampled[0], 0.0) for p, weight in terms]
            error[:, 0] = [sampled.index(parameter) for parameter, _ in terms]
            error[: len(terms), 1] = [weight for _, weight in terms]
    return packed


def _row(member: Member, index: int) -> list[float]:
    """As `layout.Row` lays it out. A fixed calibration is taken out of the value."""
    point, source = member.data.photometry[index], member.data.sources[index]
    slot, factor = (-1, 0.0) if source is None else _slot(member, member.data.calibrations[source])
    variances = (0.5 * (point.plus + point.minus)) ** 2, point.minus**2, point.plus**2
    atmosphere = member.model.atmosphere
    ceiling = atmosphere.brightest(member.data.bands[index]) if atmosphere.scatter else -math.inf
    value = point.mag + 2.5 * math.log10(factor or 1.0)
    return [value, *variances, not point.absolute, member.extinction[index], slot, point.signal or 0.0, ceiling]


def _pack_scatter(passbands: Passbands, has_surrogate_errors: bool, record: np.void, numbers: Numbers) -> None:
    assert passbands.atmosphere and passbands.atmosphere.scatter
    scatter, summaries = passbands.atmosphere.scatter, passbands.summaries
    latent = int(has_surrogate_errors)  # a row learns the error in luminosity
    factors = np.pad(passbands.factors(), [(0, 0), (0, 0), (0, latent), (0, 0)])
    count, covariance = factors.shape[2], scatter.covariance(factors)
    rows, columns = np.tril_indices(count)
    triangle = covariance.coefficients[..., rows * count + columns]
    skew = passbands.skew.coefficients if passbands.skew else 0 * triangle[..., :1]
    pack_table(record["scatter"], Spline(covariance.knots, np.concatenate([triangle, skew], axis=-1)), [], numbers)
    record["row_count"], record["summary_count"] = count, len(summaries)
    record["noise_at"] = numbers.add(np.pad(passbands.noise, (0, count - len(summaries)))[rows, columns])
    record["loadings_at"] = numbers.add(passbands.summarised(np.ones(len(passbands.bands) + latent)))
    record["scales_at"] = numbers.add(scatter.mixture)
    if summaries.others.size:
        weights = summaries.all_weights
        padded = np.pad(weights, [(0, 0), (0, -len(weights) % 8)])
        record["sums_at"] = numbers.add(np.r_[padded.ravel(), np.zeros(len(summaries)), summaries.other_noise])
        record["constant"] += np.linalg.slogdet(weights)[1]


def _lay_out_room(record: np.void) -> int:
    """Fills its `RoomRecord`, and gives the whole size. Look-ups write a little past the end of each vector."""
    bands, rows = record["engine"]["band_count"], record["row_count"]
    triangle = rows * (rows + 1) // 2
    sizes = np.array([bands, 2 * bands, 2 * bands, bands, bands, triangle, triangle, 8 * triangle, 8 * rows, 8 * rows])
    ends = np.cumsum(sizes // 8 * 8 + 16)
    record["room"] = (0, *ends[:-1])
    return int(ends[-1])
