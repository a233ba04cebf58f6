"""The fast path: all that the kernel can compute of a fit, packed for it."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from ..forward.engine import Numbers, pack_engine, pack_table
from ..forward.kernel.compilation import in_parallel
from ..forward.kernel.layout import ERRORS, Slot
from ..forward.kernel.likelihood import log_likelihood_of_many
from ..forward.kernel.records import COMPANION
from ..forward.spline import Spline
from ..units import Array
from .belief import Belief
from .data import Data
from .forecasts import placed, plain_log_likelihood
from .member import UNSET, Member
from .terms import tails_constant


class Fused:
    """``records`` and ``numbers`` are the kernel's two arguments. They leave out the ``pairs``, which it cannot do."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, self.pairs = tuple(members), [member for member in members if member.is_pair]
        self._singles = [member for member in members if not member.is_pair]
        self.records, numbers = np.zeros(len(self._singles), COMPANION), Numbers()
        for index, member in enumerate(self._singles):
            _pack(member, self.records[index], numbers)
        self.numbers = numbers.array() if self._singles else np.zeros(0)

    def __reduce__(self) -> tuple[type["Fused"], tuple[tuple[Member, ...]]]:
        return Fused, (self.members,)

    def log_likelihood(self, x: Array) -> Array:
        """At contiguous points, (n, ndim)."""
        total = self._run(x, 0)[0]
        for member in self.pairs:
            total += plain_log_likelihood(member, x)
        return total

    def on_model(self, x: Array) -> Array:
        """Where that is finite, without the cost of a pair's terms."""
        valid = np.isfinite(self._run(x, 0)[0])
        for member in self.pairs:
            valid &= placed(member, x)[0]
        return valid

    def beliefs(self, x: Array) -> dict[str, Belief]:
        """By the label of each single member, what its detections and measurements say of the evolution's errors."""
        columns = self._run(x, len(self._singles) * len(ERRORS))[1].reshape(len(x), len(self._singles), len(ERRORS))
        entries = [
            ERRORS.index(name) for name in ("luminosity_variance", "covariance", "covariance", "radius_variance")
        ]
        return {
            member.label: Belief(own[:, :2], own[:, entries].reshape(-1, 2, 2))
            for member, own in zip(self._singles, columns.transpose(1, 0, 2), strict=True)
        }

    def _run(self, x: Array, columns: int) -> tuple[Array, Array]:
        out, errors = np.zeros(len(x)), np.empty((len(x), columns))
        in_parallel(log_likelihood_of_many, len(x), self.records, self.numbers, x, out, errors)
        return out, errors


def _pack(member: Member, record: np.void, numbers: Numbers) -> None:
    data, start, by_distance = member.data, member.start.start, member.parameter("distance") is not None
    axes = pack_engine(record["engine"], numbers, member.model, member.light.tables, member.fixed_axes)
    names = {slot: slot.name.lower() for slot in Slot}
    names |= {Slot.START: member.start.name, Slot.PARALLAX: "distance" if by_distance else "parallax"}
    names |= dict(zip((Slot.AXIS_0, Slot.AXIS_1, Slot.AXIS_2), axes, strict=False))
    record["slots_at"] = numbers.add([_slot(member, names[slot]) for slot in Slot])
    record["rows_at"] = numbers.add([_row(member, index) for index in range(len(data.bands))])
    record["detection_count"] = len(data.detections)
    record["start_kind"], record["cut"], record["by_distance"] = start.kind, start.cut, by_distance
    record["constant"], record["if_too_faint"] = data.constant, data.if_too_faint
    if member.light.covariance is not None:
        pack_table(record["scatter"], _lower_triangle(member.light.covariance, data), [], numbers)
        record["freedom"] = member.light.freedom
        record["constant"] += tails_constant(member.light.freedom, len(data.detections))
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


def _row(member: Member, index: int) -> list[float]:
    """As `layout.Row` lays it out. A fixed calibration is taken out of the value."""
    point, source = member.data.photometry[index], member.data.sources[index]
    variance = (0.5 * (point.plus + point.minus)) ** 2 if point.signal is None else point.signal
    slot, factor = (-1, 0.0) if source is None else _slot(member, member.data.calibrations[source])
    value = point.mag + 2.5 * math.log10(factor or 1.0)
    return [value, variance, point.minus**2, point.plus**2, not point.absolute, member.extinction[index], slot]


def _lower_triangle(covariance: Spline, data: Data) -> Spline:
    """With the noise added, which B-splines pass through unchanged as they sum to 1."""
    count = len(data.bands)
    noise, (rows, columns) = np.pad(data.noise, (0, len(data.faint))), np.tril_indices(count)
    return Spline(covariance.knots, covariance.coefficients[..., rows * count + columns] + noise[rows, columns])
