"""The planets of one forecast: their light, their places on the sky, and which are seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...fit.simulation import Planets, UnseenPlanet, prior_values
from ...model.kernel import NO_LIGHT
from ...options import Given
from ...priors.assembly import prior_of
from ...priors.distributions import LogUniform
from ...units import Array
from .orbits import ORBIT_RANKS, eccentricity_prior, on_the_sky
from .sensitivity import Search

_MOST_OFF_MODEL, _TRIES = 0.5, 24
OF_THE_ORBIT = ("angular_separation", "semimajor_axis", "eccentricity")
_MORE_RANKS = ORBIT_RANKS + 2  # and those of the separation, and of the star's magnitude


@dataclass(frozen=True, kw_only=True, eq=False)
class Drawn:
    """Planets of one star. ``mags``, (bands, n), is `NO_LIGHT` for one that is too cold. Only those ``kept`` count."""

    planets: Planets
    mags: Array
    kept: Array
    ranks: Array


def own_priors(options: Given) -> dict[str, object]:
    """Those of the planet's body and light. An inclination is one of them only beside M sin i."""
    if options.get("mass") is None and options.get("m_sin_i") is None:
        raise InputError("A forecast needs a mass or m_sin_i. For all masses at once, use completeness.")
    left_out = (*OF_THE_ORBIT, *(() if options.get("m_sin_i") is not None else ("inclination",)))
    return {name: value for name, value in options.items() if name not in left_out}


def drawn_for(unseen: UnseenPlanet, count: int, seed: int) -> Drawn:
    values, ranks = prior_values(unseen.member, count, seed, _MORE_RANKS)
    planets = unseen.planets(values, seed)
    kept = ~planets.too_hot.any(axis=0) & (values.age >= 0)
    if kept.mean() < 1 - _MOST_OFF_MODEL:
        raise InputError(f"{1 - kept.mean():.0%} of these planets are too young, heavy or hot for {unseen.model.name}.")
    return Drawn(planets=planets, mags=np.nan_to_num(planets.mags, nan=NO_LIGHT), kept=kept, ranks=ranks.T)


def _sin_i(options: Given, mass: Array, ranks: Array) -> Array | None:
    """M sin i ties it to the mass: the heavier a planet is, the nearer its orbit is to face-on."""
    if options.get("inclination") is not None:
        return abs(np.sin(np.radians(prior_of("inclination", options["inclination"]).quantile(ranks))))
    if options.get("m_sin_i") is None:
        return None
    measured = prior_of("m_sin_i", options["m_sin_i"], LogUniform(0.01, 2000))
    sines = np.minimum(measured.quantile((np.arange(_TRIES) + 0.5) / _TRIES) / mass[:, None], 1)
    chances = np.cumsum(np.where(sines < 1, sines / np.sqrt(np.maximum(1 - sines**2, 1e-3)), 1e-12), axis=1)
    return sines[np.arange(len(mass)), np.sum(chances < ranks[:, None] * chances[:, -1:], axis=1)]


def place_of(drawn: Drawn, options: Given) -> tuple[Array, Array] | None:
    """Each planet's separation in arcsec, and its position angle, if the options say."""
    angular, axis = options.get("angular_separation"), options.get("semimajor_axis")
    if angular is not None and axis is not None:
        raise InputError("Give the angular_separation or the semimajor_axis, not both.")
    ranks, values = drawn.ranks, drawn.planets.values
    if angular is not None:
        return prior_of("angular_separation", angular).quantile(ranks[ORBIT_RANKS]), 2 * np.pi * ranks[ORBIT_RANKS - 1]
    if axis is None:
        return None
    sin_i = _sin_i(options, values.mass, ranks[2])
    share, angle = on_the_sky(ranks, eccentricity_prior(options.get("eccentricity")), sin_i)
    au = share * prior_of("semimajor_axis", axis).quantile(ranks[ORBIT_RANKS])
    return au / values.distance, angle


def seen_in(drawn: Drawn, searches: Sequence[Search], place: tuple[Array, Array] | None) -> Array:
    """Whether each search sees each planet that is kept, (bands, n)."""
    if place is None and any(search.contrast.mag.ndim for search in searches):
        raise InputError("The chance of a detection on a curve needs an angular_separation or a semimajor_axis.")
    where = place or (drawn.ranks[0], drawn.ranks[0])
    limits = [search.limit_at(*where) + search.star(drawn.ranks[-1]) for search in searches]
    return (drawn.mags < np.array(limits))[:, drawn.kept]
