"""One companion on one model: its parameters in, named predictions out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..forward.bands import Band, BandLike
from ..forward.engine import Engine, cold_end
from ..forward.formation import NATIVE, Start
from ..forward.kernel.layout import BULK, DETAILS, Status
from ..forward.model import Model
from ..forward.prediction import Prediction, prediction_from
from ..keys import Key
from ..observations.extinction import extinction_per_a_v
from ..priors.assembly import StartPrior
from ..units import Array, distance_modulus
from .data import Data
from .light import Light, dimming_of
from .parameters import Parameter, Parameters

# The value of a parameter that a fit does not have.
UNSET = {"delay": 0.0, "a_v": 0.0, "model_error": 0.0, "parallax": 100.0}


@dataclass(frozen=True, kw_only=True, eq=False)
class Values:
    """A companion's parameters at some points. ``age`` is its own, after any delay, and ``modulus`` is in mag."""

    mass: Array
    secondary_mass: Array | None
    age: Array
    start: Start
    axes: Mapping[str, Array]
    modulus: Array
    a_v: Array
    model_error: Array
    calibrations: tuple[Array, ...]  # of each spectrum


@dataclass(frozen=True, kw_only=True, eq=False)
class Planets:
    """What the surrogate gives at those points.

    ``mags`` and ``mag_errors`` are absolute, (bands, ...). ``after_first`` and ``before_last`` are the distances
    in the clock to the ends of the track. ``moved`` marks those that are too faint for the tracks,
    and stand at their end.
    """

    prediction: Prediction
    status: Array
    moved: Array
    bands: tuple[Band, ...]
    mags: Array
    mag_errors: Array
    after_first: Array
    before_last: Array


class Member:
    """``light`` and ``extinction`` (A / A_V) go with the data's photometry."""

    def __init__(self, model: Model, label: str, data: Data, start: StartPrior, parameters: Parameters) -> None:
        self.model, self.label, self.data, self.start, self.parameters = model, label, data, start, parameters
        # A pair's colours are no one body's.
        self._dimming = None if self.is_pair else dimming_of(model, data, self.parameter("a_v") is not None)
        self.light = self.light_with(())
        self.extinction = self._extinction(self.light)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_own_engine"}

    def key(self, name: str) -> str:
        """What results call one of its quantities."""
        return str(Key(self.label, name))

    def named(self, message: str) -> str:
        """A note or a warning about it, which in a system opens with its label."""
        return f"{self.label}: {message}" if self.label else message

    def parameter(self, name: str) -> Parameter | None:
        """Its own parameter of that name, or else the one that it shares."""
        return self.parameters.find(name, self.label)

    def own(self, name: str) -> Parameter:
        """A parameter that it is known to have."""
        parameter = self.parameter(name)
        assert parameter is not None
        return parameter

    @property
    def is_pair(self) -> bool:
        return self.parameter("mass_ratio") is not None

    @property
    def mass(self) -> Parameter:
        """Its mass, or a pair's total if that is what is sampled."""
        return self.parameter("mass") or self.own("total_mass")

    @cached_property
    def fixed_axes(self) -> dict[str, float]:
        """The axes that the engine can sum over in advance."""
        return {
            name: self.own(name).prior.value for name in self.model.description.axes if not self.own(name).is_sampled
        }

    @property
    def notes(self) -> list[str]:
        bands = dict.fromkeys(band for band in self.light.bands if band.approximation)
        return [f"{band.name} is approximate: {band.approximation}." for band in bands]

    def values(self, x: Array) -> Values:
        """At points of shape (n, ndim)."""

        def column(name: str, unset: float = 0.0) -> Array:
            parameter = self.parameter(name)
            return (
                np.full(len(x), UNSET.get(name, unset)) if parameter is None else self.parameters.column(parameter, x)
            )

        distance = column("distance") if self.parameter("distance") else 1e3 / column("parallax")
        mass = column("mass") if self.parameter("mass") else column("total_mass") / (1 + column("mass_ratio"))
        return Values(
            mass=mass,
            secondary_mass=mass * column("mass_ratio") if self.is_pair else None,
            age=column("age") - column("delay"),
            start=replace(self.start.start, value=column(self.start.name)),
            axes={name: column(name) for name in self.model.axes},
            modulus=distance_modulus(distance),
            a_v=column("a_v"),
            model_error=column("model_error"),
            calibrations=tuple(column(name, 1.0) for name in self.data.calibrations),
        )

    def light_with(self, more: Sequence[BandLike]) -> Light:
        """The bands of its data, and then these."""
        return Light(self.model, self.data, more, self.fixed_axes, self._dimming)

    def _extinction(self, light: Light) -> Array:
        wavelength = np.array([band.wavelength for band in light.bands])
        return extinction_per_a_v(wavelength) if self.parameter("a_v") and light.bands else 0 * wavelength

    def offsets(self, values: Values, light: Light) -> Array:
        """What distance, dust and calibration add to each band, (n, bands). Bands past the data's are apparent."""
        apparent = np.ones(len(light.bands))
        apparent[: len(self.data.bands)] = [not point.absolute for point in self.data.photometry]
        extinction = self.extinction if light is self.light else self._extinction(light)
        offsets = values.modulus[:, None] * apparent + values.a_v[:, None] * extinction
        for index, source in enumerate(self.data.sources):
            if source is not None:
                offsets[:, index] -= 2.5 * np.log10(values.calibrations[source])
        return offsets

    def planets(self, values: Values, bands: Sequence[BandLike] | None = None) -> Planets:
        """In the bands of its data, unless others are named."""
        rows, status = self._engine(bands).run(values.mass, values.age, values.start, values.axes, detailed=True)
        return self._named(rows, status, values, bands, np.zeros(status.shape, bool))

    def planets_or_faint_end(self, values: Values, bands: Sequence[BandLike] | None = None) -> Planets:
        """`planets`, (n,). If the data allow it, one that is too faint for the tracks is moved to their faint end."""
        return self._or_faint_end(values, bands) if self.data.allow_any_fainter else self.planets(values, bands)

    def bodies(self, values: Values) -> list[Planets]:
        """The planet, or both of a pair, in no bands. A secondary may always be too faint for the tracks."""
        bodies = [self.planets_or_faint_end(values, ())]
        if values.secondary_mass is not None:
            bodies.append(self._or_faint_end(replace(values, mass=values.secondary_mass), ()))
        return bodies

    def _or_faint_end(self, values: Values, bands: Sequence[BandLike] | None) -> Planets:
        engine, mass = self._engine(bands), np.maximum(values.mass, self.model.mass_range[0])
        rows, status = engine.run(mass, values.age, values.start, values.axes, detailed=True)
        if (ended := status == Status.OLD).any():
            # A start may be so cold that it is past the end at birth, so the end is that of the table's own track.
            s0, entropy = BULK.index("s0"), BULK.index("entropy")
            isolated = {**values.axes, "t_irr": np.array(self.model.axes["t_irr"][0])}
            last = engine.age_range(mass, NATIVE, isolated)[1] * (1 - 1e-6)
            at_end = engine.run(mass, last, NATIVE, isolated, detailed=True)[0]
            middle = engine.age_range(mass, values.start, isolated).mean(axis=0)
            born = engine.run(mass, middle, values.start, isolated)[0][s0]
            at_end[s0] = np.where(np.isnan(born), at_end[entropy], born)
            ended &= at_end[BULK.index("t_int")] < cold_end(self.model.description)
            rows = np.where(ended, at_end, rows)
        return self._named(rows, np.where(ended, Status.VALID, status), values, bands, ended | (mass > values.mass))

    def _named(
        self, rows: Array, status: Array, values: Values, bands: Sequence[BandLike] | None, moved: Array
    ) -> Planets:
        found = self._engine(bands).bands
        labels = [band if isinstance(band, str) else band.name for band in (found if bands is None else bands)]
        _, mags, details, errors = np.split(rows, np.cumsum([len(BULK), len(labels), len(DETAILS)]))
        return Planets(
            prediction=prediction_from(rows, status, values.mass, values.age, labels, found),
            status=status,
            moved=moved,
            bands=found,
            mags=mags,
            mag_errors=errors,
            after_first=details[DETAILS.index("after_first")],
            before_last=details[DETAILS.index("before_last")],
        )

    def _engine(self, bands: Sequence[BandLike] | None) -> Engine:
        return self._own_engine if bands is None else self.model.engine_with(bands, self.fixed_axes)

    @cached_property
    def _own_engine(self) -> Engine:
        return Engine.of(self.model, self.light.tables, self.fixed_axes)

    def why_off_model(self, x: Array) -> str:
        """Why one point, (ndim,), has no likelihood."""
        values = self.values(x[None])
        planets = self.planets(values)
        if planets.status[0]:
            return self.model.why_not(values.mass, values.age, values.start, values.axes)
        missing = np.flatnonzero(np.isnan(planets.mags[:, 0]))
        if not missing.size:
            return ""
        return self.model.why_no_band(
            planets.bands[missing[0]], planets.prediction.t_eff[0], planets.prediction.log_g[0]
        )
