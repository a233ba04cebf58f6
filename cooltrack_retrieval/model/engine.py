"""Packs a model's tables, for chosen bands, into the arrays that the kernel reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..units import Array
from .atmosphere import Atmosphere
from .axes import MAX_FREE_AXES, coordinate, is_logarithmic
from .bands import Band
from .burning import PHASES
from .burning import TABLES as BURNING_TABLES
from .coefficients import Description
from .evolution_errors import TABLE as WIDTHS
from .formation import Start, formation_bounds
from .irradiation import MAX_STRENGTH
from .kernel.bodies import address_of_bodies
from .kernel.compilation import in_parallel
from .kernel.layout import BULK, DETAILS
from .kernel.predict import Inputs, age_ranges, predict_points
from .kernel.records import ENGINE
from .parts import Evolution
from .spline import Knots, Spline

# Look-ups read four lanes and four rows even where a table has fewer.
_OVERREAD = 16
_HINTS = 1024
_ZEROS = np.zeros((1, MAX_FREE_AXES))


class Halves(Protocol):
    """What the engine needs of a `Model`."""

    description: Description
    evolution: Evolution
    atmosphere: Atmosphere


def cold_end(description: Description) -> float:
    """A track that ends below this temperature has cooled off the table. A warmer one has only run out of ages."""
    return 1.5 * description.t_eff[0]


class Numbers:
    """The kernel's flat array, while it is being put together."""

    def __init__(self) -> None:
        self._parts: list[tuple[int, Array]] = []
        self._size = 0

    def add(self, values: ArrayLike) -> int:
        """Append values, and return where they start. Companions share a table by adding the very same array."""
        for at, part in self._parts:
            if part is values:
                return at
        at, part = self._size, np.asarray(values)
        self._parts.append((at, part))
        self._size += part.size + _OVERREAD + -part.size % 8
        return at

    def array(self) -> Array:
        """All the numbers, starting on a cache line so that no vector straddles two."""
        room = np.empty(self._size + 8)
        numbers = room[-room.ctypes.data % 64 // 8 :][: self._size]
        for (at, part), end in zip(self._parts, [*(at for at, _ in self._parts[1:]), self._size], strict=True):
            numbers[at : at + part.size], numbers[at + part.size : end] = part.ravel(), 0.0
        return numbers


def knots_record(knots: Knots, stride: int) -> tuple[int, float, float, float, float]:
    return stride, knots.low, knots.high, 1 / knots.step, knots.size - 4


def pack_table(record: np.void, spline: Spline, slots: list[str], numbers: Numbers) -> None:
    record["at"] = numbers.add(spline.coefficients)
    plane = iter("xy")
    for axis, knots in enumerate(spline.knots):
        further = knots.name in slots
        field = f"axis_{slots.index(knots.name)}" if further else next(plane)
        record[field] = knots_record(knots, int(np.prod(spline.coefficients.shape[axis + 1 :])))
        record["has_axes"] |= further


def _pack_bands(
    record: np.void, bands: Sequence[Band], splines: Sequence[Spline], slots: list[str], numbers: Numbers
) -> None:
    lanes = np.concatenate([spline.coefficients for spline in splines], axis=-1)
    pack_table(record["emission"], Spline(splines[0].knots, lanes), slots, numbers)
    boxes = np.array([[*np.log(band.t_eff), *band.log_g] for band in bands])
    record["boxes_at"], record["band_count"] = numbers.add(boxes), len(bands)
    record["bands_ln_t"] = boxes[:, 0].max(), boxes[:, 1].min()
    record["bands_log_g"] = boxes[:, 2].max(), boxes[:, 3].min()


def pack_engine(
    record: np.void,
    numbers: Numbers,
    model: Halves,
    bands: Sequence[tuple[Band, Spline]],
    fixed: Mapping[str, float],
    surplus: Spline | None = None,
) -> list[str]:
    """Fill an `ENGINE` record, and return the further axes that stay free, in the kernel's order.

    The axes in ``fixed`` are summed over here, once, which leaves the kernel less to do. A ``surplus`` is one
    more lane after those of the bands.
    """
    description, tables = model.description, model.evolution.tables
    held = {name: coordinate(name, value) for name, value in fixed.items()}
    slots = [name for name in description.axes if name not in fixed]
    for name in ("evolution", WIDTHS, "entropy", "start", "limits", "lag", "lead", *BURNING_TABLES):
        if name in tables:
            pack_table(record[name], tables[name].fixed(held), slots, numbers)
    record["limits"]["x"]["stride"] = 4
    if "lag" in tables:
        record["strength"] = knots_record(Knots("", 0, MAX_STRENGTH, tables["lag"].coefficients.shape[-1]), 1)
    if description.burning:
        record["burns"], record["stretched_start"] = True, knots_record(tables["burning"].knots[-1], 1)
        record["phase"] = knots_record(Knots("", *PHASES, tables["burning"].coefficients.shape[-1]), 1)
    if bands:
        splines = [spline.fixed(held) for _, spline in bands] + ([surplus] if surplus else [])
        _pack_bands(record, [band for band, _ in bands], splines, slots, numbers)

    nodes = np.log(description.mass_nodes)
    span = tables["evolution"].knots[-2]
    record["hint_scale"] = _HINTS / (span.high - span.low)
    hints = np.searchsorted(nodes, np.linspace(span.low, span.high, _HINTS + 1), side="right") - 1
    record["nodes_at"], record["node_count"] = numbers.add(nodes), nodes.size
    record["node_hints_at"] = numbers.add(np.clip(hints, 0, nodes.size - 2))
    record["mass"], record["t_irr"] = description.mass, description.t_irr
    ends = tables["limits"].fixed(held).coefficients.reshape(-1, 4)
    record["every_track"], record["axis_count"] = (ends[:, 0].max(), ends[:, 1].min()), len(slots)
    for slot, name in enumerate(slots):
        record[f"axis_{slot}"] = (is_logarithmic(name), *description.axes[name])
    bounds = formation_bounds()
    record["cold"], record["hot"] = tuple(bounds["cold"]), tuple(bounds["hot"])
    record["formation_low"] = -np.inf if description.burning else np.log(bounds["lowest_mass"])
    record["clock_offset"], record["has_entropy"] = description.clock_offset, description.has_entropy
    record["has_widths"], record["oldest_clock"] = WIDTHS in tables, ends[:, 1].max()
    record["bodies_code"] = address_of_bodies()
    record["keeps_warm_from"] = description.t_eff[0] if description.own_error else np.inf
    record["own_irradiation"], record["emission_by_mass"] = model.evolution.irradiated, description.emission_by_mass
    record["bands_by_t_int"], record["cold_end"] = model.atmosphere.irradiated, np.log(cold_end(description))
    return slots


@dataclass(frozen=True, eq=False)
class Engine:
    """A model made ready to predict a list of bands."""

    records: Array
    data: Array
    bands: tuple[Band, ...]
    slots: list[str]

    @classmethod
    def of(
        cls,
        model: Halves,
        bands: Sequence[tuple[Band, Spline]],
        fixed: Mapping[str, float],
    ) -> "Engine":
        records, numbers = np.zeros(1, ENGINE), Numbers()
        slots = pack_engine(records[0], numbers, model, bands, fixed)
        return cls(records, numbers.array(), tuple(band for band, _ in bands), slots)

    def run(
        self,
        mass: Array,
        age: Array,
        start: Start,
        axes: Mapping[str, Array],
        detailed: bool = False,
        errors: Sequence[Array] = (),
    ) -> tuple[Array, Array]:
        """The rows of `predict_points` and each point's `Status`, in the inputs' broadcast shape.

        ``errors`` are the three deviates of real bodies, on a model that has their widths.
        """
        shape, arguments = self._arguments(mass, start, axes, age, errors)
        rows, size = len(BULK) + len(self.bands), prod(shape)
        if detailed:
            rows += len(DETAILS) + len(self.bands)
        out, status = np.empty((rows, size)), np.empty(size, np.int8)
        if size:
            in_parallel(predict_points, size, *arguments, _flattened(age, shape), len(errors) > 0, out, status)
        return out.reshape(rows, *shape), status.reshape(shape)

    def age_range(self, mass: Array, start: Start, axes: Mapping[str, Array]) -> Array:
        """The first and last valid age of each planet, (2, ...); NaN if it has none."""
        shape, arguments = self._arguments(mass, start, axes, mass, ())
        out = np.empty((2, prod(shape)))
        age_ranges(*arguments, out)
        return out.reshape(2, *shape)

    def _arguments(
        self, mass: Array, start: Start, axes: Mapping[str, Array], age: Array, errors: Sequence[Array]
    ) -> tuple[tuple[int, ...], tuple[Array, Array, Inputs, tuple[int, float, float]]]:
        free = [axes[name] for name in self.slots]
        shape = common_shape(age, mass, start.value, axes["t_irr"], *free, *errors)
        masses, starts, t_irrs = (_flattened(values, shape) for values in (mass, start.value, axes["t_irr"]))
        inputs = masses, starts, t_irrs, _in_threes(free, shape), _in_threes(errors, shape)
        return shape, (self.records, self.data, inputs, (int(start.kind), *start.cut))


def _in_threes(columns: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """One row of three, or one for each point."""
    if not len(columns):
        return _ZEROS
    flat = [_flattened(values, shape) for values in columns]
    rows = np.zeros((max(values.size for values in flat) if prod(shape) else 0, 3))
    for index, values in enumerate(flat):
        rows[:, index] = values
    return rows


def common_shape(*arrays: Array) -> tuple[int, ...]:
    """The shape that inputs broadcast to."""
    try:
        return np.broadcast(*arrays).shape
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays if array.ndim)
        raise InputError(f"Inputs of shapes {shapes} do not broadcast together.") from None


def _flattened(values: Array, shape: tuple[int, ...]) -> Array:
    """One value or one for each point, always of the same array type so that the kernel compiles once."""
    flat = (values if values.size == 1 or values.shape == shape else np.broadcast_to(values, shape)).ravel()
    # Asking for flags.writeable would warn, for what numpy.broadcast_arrays gives.
    return flat.copy() if flat.data.readonly or not flat.flags.aligned else flat
