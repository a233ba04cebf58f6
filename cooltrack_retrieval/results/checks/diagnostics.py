"""One companion's posterior, as the checks on it see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...fit.companion import Bodies, Companion, ParameterValues
from ...fit.parameters import Parameters
from ...model.kernel import Status
from ...units import Array
from ..estimates import quantiles_of_sorted
from ..predictions import some_of, sources_of
from ..residuals import Residual
from .colours import SAMPLES_OF_COLOURS, ColourFit, brightness_offset_of, colour_fit_of

_CHECKED_SAMPLES = 3000
# A median needs only the first of those. So does a quick search for something that may well be absent.
_FOR_A_MEDIAN, _FOR_A_SEARCH = 300, 600
_NEGLIGIBLE = 0.03  # a share of the first samples that is 4 sigma below the 10% that gives a warning
NUDGE = 0.3  # of the posterior's spread


class CheckedSamples:
    """The random subset of a posterior that the checks examine.

    Attributes
    ----------
    x : ndarray
        The sampled parameters, (n, ndim).
    columns : dict[str, ndarray]
        The sampled and derived quantities at those points, each of shape (n,).
    median_scores : dict[str, float]
        Each parameter's median, as a standard normal deviate of its prior.
    """

    def __init__(
        self, parameters: Parameters, z: Array, x: Array, columns: Mapping[str, Array], generator: np.random.Generator
    ) -> None:
        rows = generator.permutation(len(x))[:_CHECKED_SAMPLES]
        self._parameters, self._z, self.x, self.columns = parameters, z[rows], x[rows], some_of(columns, rows)
        self._pairs = generator.permutation(len(rows)), generator.permutation(len(rows))
        self._nudged: dict[int | None, Array] = {}
        medians = [float(quantiles_of_sorted(np.sort(scores), 0.5)) for scores in self._z.T]
        self.median_scores = dict(zip(parameters.names, medians, strict=True))

    def nudged(self, count: int | None = None) -> Array:
        """Return the first ``count`` points, or all, each moved at random by `NUDGE` but kept within the prior."""
        if count not in self._nudged:
            first, second = (self._z[rows[:count]] for rows in self._pairs)
            self._nudged[count] = self._parameters.from_normal(self._z[:count] + NUDGE / np.sqrt(2) * (first - second))
        return self._nudged[count]


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnostics:
    """The statistics of one companion's posterior on which its warnings and notes are based.

    Attributes
    ----------
    values, bodies : ParameterValues, Bodies
        The companion's parameters, and the model's predictions, at the ``checked`` samples.
    residuals : Sequence[Residual]
        One for each of the companion's data.
    pulls : dict[str, float]
        For each of its parameters, the tension between the median and the prior, in sigma.
    brightening : float
        How much more luminous the object is than its track, in dex.
    luminosity_pull, radius_pull : float
        The departures of the luminosity and the radius from the track, in sigmas of the model's error.
    chance_of_fainter : float
        The prior probability, with the model's error, of an object fainter than this one.
    colours : ColourFit or None
        How well the colours fit, if the model has a scatter and the data have a colour.
    brightness_offset : tuple[float, float]
        How many mag brighter the detections are than the fitted bodies, and the p-value of that.
    """

    companion: Companion
    checked: CheckedSamples
    values: ParameterValues
    bodies: Bodies
    residuals: Sequence[Residual]
    pulls: dict[str, float]
    brightening: float
    luminosity_pull: float
    radius_pull: float
    chance_of_fainter: float
    colours: ColourFit | None
    brightness_offset: tuple[float, float]

    @classmethod
    def of(
        cls, companion: Companion, checked: CheckedSamples, residuals: Sequence[Residual], prior_log_l: Array
    ) -> "Diagnostics":
        """Compute a companion's statistics. ``prior_log_l`` holds sorted draws of its log L from the prior."""
        values, medians, samples = companion.values(checked.x), checked.median_scores, checked.columns
        own, log_l = (
            [p for p in companion.parameters.sampled if companion.parameter(p.name) is p],
            samples[companion.key("log_l")],
        )
        tracks = companion.primaries_or_faint_end(
            companion.values(checked.x[:_FOR_A_MEDIAN]).on_the_track, ()
        ).prediction
        brightening = log_l[:_FOR_A_MEDIAN] - tracks.log_l
        pull, radius_pull = float(np.median(brightening / np.maximum(tracks.error["log_l"], 1e-9))), 0.0
        if values.errors:
            # The errors have heavy tails, so their normal scores measure rarity better than their sizes do.
            clock, mass, ((radius, _),) = companion.error_terms[0]
            pull = float(np.copysign(np.linalg.norm([medians.get(p.key, 0.0) for p, _ in clock + mass]), pull))
            radius_pull = medians.get(radius.key, 0.0)
        sources = (
            sources_of(companion, some_of(samples, slice(SAMPLES_OF_COLOURS))) if companion.data.detections else None
        )
        return cls(
            companion=companion,
            checked=checked,
            values=values,
            # Magnitudes serve only `too_faint`, and no sample is too faint for a band in which it was detected.
            bodies=companion.primaries_or_faint_end(values, None if companion.data.faint else ()),
            residuals=residuals,
            brightening=float(np.median(brightening)),
            luminosity_pull=pull,
            radius_pull=radius_pull,
            chance_of_fainter=float(np.mean(np.searchsorted(prior_log_l, np.sort(log_l))) / len(prior_log_l)),
            colours=colour_fit_of(companion, sources, samples) if sources else None,
            brightness_offset=brightness_offset_of(companion, sources) if sources else (0.0, 1.0),
            pulls={p.name: p.prior.pull(medians[p.key]) for p in own},
        )

    @cached_property
    def nudged(self) -> Bodies:
        """The predictions at `CheckedSamples.nudged`. Those that have left the model show which edges are near."""
        return self.companion.primaries(self.companion.values(self.checked.nudged()), ())

    def nudged_status(self, codes: Sequence[Status]) -> Array:
        """Return the status of every nudged sample; or of only the first few, if none of those has one of ``codes``."""
        first = self.companion.primaries(self.companion.values(self.checked.nudged(_FOR_A_SEARCH)), ()).status
        return self.nudged.status if any((first == code).any() for code in codes) else first

    def share_born_off_the_tracks(self) -> float:
        """Return the share of the samples whose start is colder than the end of their track."""
        for count in (_FOR_A_MEDIAN, None):
            values = self.companion.values(self.checked.x[:count])
            newborn = self.companion.primaries(replace(values, age=np.zeros_like(values.mass)), ())
            if (share := float(np.mean((newborn.status == Status.OLD) & ~self.too_faint[:count]))) < _NEGLIGIBLE:
                break
        return share

    @property
    def detections(self) -> list[Residual]:
        """The residuals of its photometry, but for the limits."""
        return [row for row in self.residuals if "wavelength" in row and not row["limit"]]

    @cached_property
    def too_faint(self) -> Array:
        """Which samples are too faint for the table: for its tracks, or for any band."""
        return self.bodies.moved | np.isnan(self.bodies.mags).any(axis=0)

    @cached_property
    def scatter(self) -> float:
        """The median model error, if it was fitted."""
        parameter = self.companion.parameter("model_error")
        return float(np.median(self.values.model_error)) if parameter and parameter.is_sampled else 0.0
