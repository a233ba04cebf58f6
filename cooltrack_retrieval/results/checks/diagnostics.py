"""One companion's posterior, as the checks on it see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...fit.companion import Bodies, Companion, ParameterValues
from ...units import Array
from ..predictions import some_of, sources_of
from ..residuals import Residual
from .colours import SAMPLES_OF_COLOURS, Colours, brightness_of, colours_of

_FEW = 300


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnostics:
    """``values`` and ``bodies`` are at some samples, and ``nudged`` at those moved a little within the prior.

    ``pulls`` has, for each of its parameters, how many sigma the median is into the prior's tail.
    ``brightening`` is how many dex the object is brighter than its track, and ``luminosity_pull`` how many sigma of
    the model's error that is. ``radius_pull`` is the same of the remainder in its radius.
    ``chance_of_fainter`` is the share of the priors, with that error, that is fainter than the object.
    ``outshining`` is what `brightness_of` gives.
    """

    companion: Companion
    values: ParameterValues
    bodies: Bodies
    nudged: Bodies
    residuals: Sequence[Residual]
    pulls: dict[str, float]
    brightening: float
    luminosity_pull: float
    radius_pull: float
    chance_of_fainter: float
    colours: Colours | None
    outshining: tuple[float, float]

    @classmethod
    def of(
        cls,
        companion: Companion,
        samples: Mapping[str, Array],
        x: Array,
        nudged: Array,
        medians: Mapping[str, float],
        residuals: Sequence[Residual],
        chance_of_fainter: float,
    ) -> "Diagnostics":
        """``samples`` go with the points x, and ``medians`` are those of each parameter's z."""
        values, own = companion.values(x), [p for p in companion.parameters.sampled if companion.parameter(p.name) is p]
        tracks = companion.primaries_or_faint_end(companion.values(x[:_FEW]).on_the_track, ()).prediction
        brightening = samples[companion.key("log_l")][:_FEW] - tracks.log_l
        pull, radius_pull = float(np.median(brightening / np.maximum(tracks.error["log_l"], 1e-9))), 0.0
        if values.errors:
            # Heavy tails make a far body less rare than its miss suggests, and z allows for that.
            clock, mass, ((radius, _),) = companion.error_terms[0]
            pull = float(np.copysign(np.linalg.norm([medians.get(p.key, 0.0) for p, _ in clock + mass]), pull))
            radius_pull = medians.get(radius.key, 0.0)
        sources = (
            sources_of(companion, some_of(samples, slice(SAMPLES_OF_COLOURS))) if companion.data.detections else None
        )
        return cls(
            companion=companion,
            values=values,
            bodies=companion.primaries_or_faint_end(values),
            nudged=companion.primaries(companion.values(nudged)),
            residuals=[row for row in residuals if row["companion"] == companion.label],
            brightening=float(np.median(brightening)),
            luminosity_pull=pull,
            radius_pull=radius_pull,
            chance_of_fainter=chance_of_fainter,
            colours=colours_of(companion, sources, samples) if sources else None,
            outshining=brightness_of(companion, sources) if sources else (0.0, 1.0),
            pulls={p.name: p.prior.pull(medians[p.key]) for p in own},
        )

    @property
    def detections(self) -> list[Residual]:
        """The residuals of its photometry, but for the limits."""
        return [row for row in self.residuals if "wavelength" in row and not row["limit"]]

    @property
    def too_faint(self) -> Array:
        """Which samples are too faint for the table: for its tracks, or for any band."""
        return self.bodies.moved | np.isnan(self.bodies.mags).any(axis=0)

    @property
    def scatter(self) -> float:
        """The median model error, if it was fitted."""
        parameter = self.companion.parameter("model_error")
        return float(np.median(self.values.model_error)) if parameter and parameter.is_sampled else 0.0
