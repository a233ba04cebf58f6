"""Planets that nobody has seen: a fit's own chain, drawn forward with no data."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from ..errors import InputError
from ..io.photometry.entries import Entry
from ..model.bands import BandLike
from ..model.kernel.layout import NO_LIGHT, Status
from ..model.model import Model
from ..model.prediction import Prediction
from ..options import Given, check_options
from ..priors.assembly import one_start
from ..units import Array
from .defaults import parameters_of, start_of
from .deviates import Sharing, terms_of
from .member import Member, Values
from .parsing import target_of
from .problem import Problem

UNSEEN = NO_LIGHT  # the magnitude of a planet that is too cold for the model's tables
_OF_A_FIT = ("photometry", "spectrum", "log_l", "radius", "t_eff", "log_g", "total_mass", "mass_ratio", "companions")
_OF_A_DISK = ("disk_t_eff", "disk_radius")


@dataclass(frozen=True, kw_only=True, eq=False)
class Planets:
    """``mags`` are apparent, (bands, ...), and NaN where the model has none.

    Such a planet is ``too_hot``, in each band, if it is too warm, young or heavy for it. Any other counts as unseen.
    """

    values: Values
    bodies: Prediction
    status: Array
    mags: Array
    too_hot: Array


@cache
def _sobol(count: int, ndim: int, seed: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(ndim, rng=seed).random(count)


def ranks_for(member: Member, count: int, seed: int, more: int = 0) -> tuple[Values, Array, Array]:
    """Its parameters at a power of two of even draws; the ranks of their scatter; and so many ``more``, (n, more)."""
    ndim, scatter = len(member.parameters.sampled), 1 + 2 * len(member.data.bands)
    further, own, of_light = np.split(_sobol(count, more + ndim + scatter, seed), [more, more + ndim], axis=1)
    return member.values(member.parameters.transform(own)), of_light, further


def drawn_planets(member: Member, values: Values, ranks: Array | None, masses: Array | None = None) -> Planets:
    """In the bands of data that are only limits, all drawn together: (n,), or with ``masses`` (n, masses).

    All the masses of a draw have the same deviates of the evolution, and of the atmosphere.
    With no ``ranks`` the light is the atmosphere's mean.
    """
    offsets, white, given = member.offsets(values).T, values.model_error, values
    if masses is not None:
        offsets, white, ranks = offsets[..., None], white[:, None], None if ranks is None else ranks[:, None]
        given = replace(
            values,
            mass=masses,
            age=values.age[:, None],
            start=replace(values.start, value=values.start.value[:, None]),
            axes={name: column[:, None] for name, column in values.axes.items()},
            errors=[column[:, None] for column in values.errors],
        )
    found = member.primaries(given, member.data.bands)
    mags = found.mags + offsets
    if ranks is not None and found.bands:
        scattered, noise = np.split(np.moveaxis(ndtri(ranks[..., 1:].clip(1e-9, 1 - 1e-9)), -1, 0), 2)
        mags += white * noise
        if member.passbands.atmosphere:
            mags += _departures(member, found.prediction, ranks[..., 0], np.moveaxis(scattered, 0, -1))
        else:
            mags += found.mag_errors * scattered
    is_early = (found.status == Status.YOUNG) | (found.prediction.mass > member.model.mass_range[1])
    return Planets(
        values=values,
        bodies=found.prediction,
        status=found.status,
        mags=mags,
        too_hot=np.array([is_early | (found.prediction.t_eff > band.t_eff[1]) for band in found.bands]),
    )


def _departures(member: Member, bodies: Prediction, ranks: Array, normals: Array) -> Array:
    """From the mean magnitudes, as the likelihood has them: a mixture of normals, with a short bright tail."""
    passbands, count = member.passbands, normals.shape[-1]
    assert passbands.atmosphere is not None and passbands.atmosphere.scatter is not None
    scatter, place = passbands.atmosphere.scatter, np.nan_to_num([bodies.log_g, np.log(bodies.t_eff)])
    table = scatter.covariance(passbands.factors(()))
    if passbands.skew:
        table = replace(table, coefficients=np.concatenate([table.coefficients, passbands.skew.coefficients], axis=-1))
    lanes = table(*(np.clip(x.ravel(), knots.low, knots.high) for x, knots in zip(place, table.knots, strict=True)))
    lanes = lanes.reshape(*place.shape[1:], -1)
    matrix = lanes[..., : count**2].reshape(*lanes.shape[:-1], count, count)
    root = np.sqrt(matrix) if count == 1 else np.linalg.cholesky(matrix + 1e-8 * np.eye(count))
    scales, ln_weights = scatter.mixture
    scale = scales[np.searchsorted(np.cumsum(np.exp(ln_weights))[:-1], ranks)][..., None]
    skew = (scale - 1) * lanes[..., -1:] if passbands.skew else 0.0
    return np.moveaxis(np.sqrt(scale) * np.vecdot(root, normals[..., None, :]) + skew, -1, 0)


class Prospect:
    """The priors of a planet that is looked for in some bands. ``rows`` are the places of those in its `Planets`."""

    def __init__(self, model: Model, bands: Sequence[BandLike], options: Given) -> None:
        if stray := [name for name in (*_OF_A_FIT, *_OF_A_DISK) if options.get(name) is not None]:
            raise InputError(f"{stray[0]} has no meaning for a planet that has not been seen.")
        check_options(options)
        self.model, self.labels = model, [band if isinstance(band, str) else band.name for band in bands]
        curves = [band for band in bands if not isinstance(band, str)]
        # A fit to non-detections in these bands has just the priors and the checks that are wanted here.
        self._data = {"photometry": [Entry("band", label, "mag", "30", limit="3") for label in self.labels]}
        given = self._given({**options, **({"filters": list(dict.fromkeys(curves))} if curves else {})})
        self.problem = Problem(model, target_of(given | self._data, model))
        (self.member,) = self.problem.members
        names = [point.band for point in self.member.data.photometry]
        self.rows = [names.index(point.band) for point in self.member.data.as_read]
        self.bands = [self.member.passbands.bands[row] for row in self.rows]

    @property
    def notes(self) -> list[str]:
        return [note for note in self.problem.notes if "count as their stack" not in note]

    @staticmethod
    def _given(options: Given) -> dict[str, object]:
        given = {"model_error": 0} | {name: value for name, value in options.items() if value is not None}
        return given | ({"s0": one_start(given["s0"])} if "s0" in given else {})

    def member_with(self, options: Given) -> Member:
        """With other priors. It is far quicker than a new `Prospect`."""
        target, member = target_of(self._given(options), self.model), copy(self.member)
        member.parameters = parameters_of(self.model, target, [member.data], Sharing.SYSTEM)
        member.start = start_of(target.companions[0], self.model)
        member.error_terms = [terms_of(self.model, member.parameters, "", False)]
        member.extinction = member.extinction_in(member.passbands.bands)
        vars(member).pop("fixed_axes", None)
        return member
