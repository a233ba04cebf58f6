"""One companion's posterior, as the checks on it see it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..problem.belief import LUMINOSITY
from ..problem.forecasts import forecasts_given_data
from ..problem.member import Member, Planets, Values
from ..units import Array
from .colours import Colours, colours_of
from .residuals import Residual

_FEW = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """``values`` and ``planets`` are at some samples, and ``nudged`` at those moved a little within the prior.

    ``pulls`` has, for each of its parameters, how many sigma the median is into the prior's tail.
    ``luminosity_pull`` is how many sigma of the model's error the object is brighter than its track.
    ``chance_of_fainter`` is the share of the priors, with that error, that is fainter than the object.
    """

    member: Member
    values: Values
    planets: Planets
    nudged: Planets
    residuals: Sequence[Residual]
    pulls: dict[str, float]
    luminosity_pull: float
    chance_of_fainter: float
    colours: Colours | None

    @classmethod
    def of(
        cls, member: Member, x: Array, nudged: Array, z: Array, residuals: Sequence[Residual], chance_of_fainter: float
    ) -> "Outcome":
        values = member.values(x)
        medians = zip(member.parameters.sampled, np.median(z, axis=0).tolist(), strict=True)
        forecast = next(forecasts_given_data(member, x[:_FEW], np.random.default_rng(0)))
        return cls(
            member=member,
            values=values,
            planets=member.planets_or_faint_end(values),
            nudged=member.planets(member.values(nudged)),
            residuals=[row for row in residuals if row["companion"] == member.label],
            luminosity_pull=float(np.median(forecast.belief.mean[:, LUMINOSITY])),
            chance_of_fainter=chance_of_fainter,
            colours=colours_of(member, x),
            pulls={p.name: p.prior.pull(median) for p, median in medians if member.parameter(p.name) is p},
        )

    @property
    def detections(self) -> list[Residual]:
        """The residuals of its photometry, but for the limits."""
        return [row for row in self.residuals if "wavelength" in row and not row["limit"]]

    @property
    def too_faint(self) -> Array:
        """Which samples are too faint for the table: for its tracks, or for any band."""
        return self.planets.moved | np.isnan(self.planets.mags).any(axis=0)

    @property
    def scatter(self) -> float:
        """The median model error, if it was fitted."""
        parameter = self.member.parameter("model_error")
        return float(np.median(self.values.model_error)) if parameter and parameter.is_sampled else 0.0
