"""The chance of a detection, over mass and the size of the orbit."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...cores import one_blas_thread
from ...errors import InputError
from ...files import PathLike
from ...fit.simulation import Planets, UnseenPlanet, prior_values
from ...model.bands import BandLike
from ...model.kernel import NO_LIGHT
from ...model.model import Model, load_model
from ...options import DEFAULT_MODEL
from ...priors.assembly import Prior
from ...results.checks.findings import announce
from ...samplers.settings import seed_or_new
from ...units import Array, plain
from ...versions import Versions
from ..reweighting import COMMON_ERRORS, FEW_NODES, weights_on_the_lattice
from .completeness_table import Completeness
from .orbits import ORBIT_RANKS, eccentricity_prior, on_the_sky
from .sensitivity import Reading, Search, bands_for, doubts_of

_DRAWS, _ORBITS_EACH, _STEPS, _MOST_STEPS = 512, 8, 100, 1000
_AT_ONCE = 2**20


def lattice_of(name: str, given: object, default: tuple[float, float], unit_as: str) -> Array:
    values = np.geomspace(*default, _STEPS) if given is None else np.atleast_1d(plain(given, unit_as))
    if (
        values.ndim != 1
        or not 0 < values.size <= _MOST_STEPS
        or not (values[0] > 0 and np.all(np.diff(values) > 0) and np.isfinite(values[-1]))
    ):
        raise InputError(f"{name} must be up to {_MOST_STEPS} positive numbers, in ascending order.")
    return values


def assumed_in(unseen: UnseenPlanet) -> str:
    member = unseen.member
    age, bands = (
        member.own("age").prior.described("age").partition(" (")[0],
        " and ".join(dict.fromkeys(unseen.labels)),
    )
    return f"in {bands}, for an age of {age} and s0 = {member.start.prior.text}"


def _magnitudes(planets: Planets) -> Array:
    """One that is too hot for the model is taken to be as bright as the brightest lighter one."""
    mags = np.nan_to_num(planets.mags, nan=NO_LIGHT)
    return np.where(planets.too_hot & np.isnan(planets.mags), np.minimum.accumulate(mags, axis=-1), mags).astype("f4")


def _notes(planets: Planets, masses: Array) -> Iterator[str]:
    lacking = np.isnan(planets.mags)
    if (cold := np.flatnonzero((lacking & ~planets.too_hot).all(axis=0).mean(axis=0) > 0.16)).size:
        yield f"Up to {masses[cold[-1]]:.3g} M_J, many planets are too cold for the model, and count as unseen."
    if (hot := np.flatnonzero((lacking & planets.too_hot).all(axis=0).mean(axis=0) > 0.16)).size:
        yield f"From {masses[hot[0]]:.3g} M_J, many are too hot or young for the model, and count as lighter ones do."


def _turns(epochs: object, host_mass: float | None, axes: Array, count: int) -> list[Array | float]:
    """How far each orbit has gone round at each search."""
    if epochs is None:
        return [0.0] * count
    years = np.atleast_1d(np.asarray(epochs, float))
    if years.shape != (count,) or not np.ptp(years) < 200 or host_mass is None or not 0.001 < host_mass < 100:
        raise InputError(f"Give {count} epochs, in years, and the host_mass in solar masses, which sets the periods.")
    return [(year - years[0]) * np.sqrt(host_mass / axes**3) for year in years]


def _depths(
    searches: Sequence[Search],
    turns: Sequence[Array | float],
    planets: Planets,
    axes: Array,
    eccentricity: Prior,
    star: Array,
    seed: int,
) -> list[Array]:
    """The faintest magnitude that each search sees, (draws, orbits, axes)."""
    from scipy.stats import qmc

    # Each planet's own orbits are a block of the sequence, and so are spread evenly by themselves.
    ranks = qmc.Sobol(ORBIT_RANKS, rng=seed + 1).random(_DRAWS * _ORBITS_EACH).reshape(_DRAWS, _ORBITS_EACH, -1)
    ranks = np.moveaxis(np.random.default_rng(seed).permutation(ranks), -1, 0)[..., None]
    arcsec, found = axes / planets.values.distance[:, None, None], []
    for search, own in zip(searches, turns, strict=True):
        share, angle = on_the_sky(ranks, eccentricity, None, own)
        found.append((search.limit_at(share * arcsec, angle) + search.star(star)[:, None, None]).astype("f4"))
    return found


def _times_seen(mags: Array, depths: Sequence[Array]) -> Array:
    """On how many of its orbits each planet is seen by any search, (draws, masses, axes)."""
    counts = np.zeros((_DRAWS, mags.shape[-1], depths[0].shape[-1]), "u1")
    size = max(_AT_ONCE // counts[0].size, 1)
    for part in (slice(first, first + size) for first in range(0, _DRAWS, size)):
        for orbit in range(_ORBITS_EACH):
            seen, *more = (
                own[part, :, None] < depth[part, orbit, None] for own, depth in zip(mags, depths, strict=True)
            )
            counts[part] += (np.logical_or.reduce([seen, *more]) if more else seen).view("u1")
    return counts


@one_blas_thread()
def completeness(
    contrast: object,
    band: BandLike | Sequence[BandLike],
    host_mag: object = None,
    *,
    masses: object = None,
    semimajor_axes: object = None,
    eccentricity: object = None,
    epochs: object = None,
    host_mass: float | None = None,
    errors: bool = True,
    model: Model | PathLike = DEFAULT_MODEL,
    contrast_scale: str | None = None,
    column: str | None = None,
    columns: object = None,
    pixel_scale: float | None = None,
    seed: int | None = None,
    **priors: Any,
) -> Completeness:
    """The chance that a planet would have been seen, over its orbit, the priors and the model's error.

    Parameters
    ----------
    contrast, band, host_mag : as for `mass_limits`; lists for several bands or epochs of one star.
    masses, semimajor_axes : in M_J and au. The defaults are 100 steps from 0.1 to 100, and from 1 to 1000.
    eccentricity : its prior; by default a half-normal of 0.3. Orbits are isotropic.
    epochs, host_mass : each curve's year, and the star's mass in M☉. Without them a planet stays where it is.
    errors : False leaves out the model's own, as other codes do.
    pixel_scale : a map's, in mas, if its header has none.
    **priors : ``age`` and ``parallax`` or ``distance``; ``s0``, ``a_v`` and the model's axes, as in `Retrieval`.
    """
    if stray := [name for name in ("mass", "m_sin_i", "inclination") if name in priors]:
        raise InputError(f"{stray[0]} has no meaning for a map over all masses. Give masses, or use forecast.")
    loaded, seed, orbit = load_model(model), seed_or_new(seed), eccentricity_prior(eccentricity)
    mass = lattice_of("masses", masses, (max(loaded.mass_range[0], 0.1), min(loaded.mass_range[1], 100.0)), "mass")
    axes = lattice_of("semimajor_axes", semimajor_axes, (1.0, 1000.0), "semimajor_axis")
    unseen = UnseenPlanet(loaded, bands_for(band, contrast), priors)
    reading = Reading(contrast_scale=contrast_scale, column=column, columns=columns, pixel_scale=pixel_scale)
    searches = reading.searches(contrast, unseen.bands, unseen.labels, host_mag, unseen.median_distance)
    values, star = prior_values(unseen.member, _DRAWS, seed, 1)
    planets = unseen.planets(values, seed, mass) if errors else unseen.planets(values.on_the_track, None, mass)
    if np.isnan(planets.mags).all() and planets.too_hot.any():
        raise InputError(f"{loaded.name} has no planet of these masses at this age.")
    depths = _depths(searches, _turns(epochs, host_mass, axes, len(searches)), planets, axes, orbit, star[:, 0], seed)
    weights, shared = np.ones((1 + len(FEW_NODES) ** 2, _DRAWS), "f4"), loaded.description.shared_errors
    if shared and errors:
        shares = [shared[name] for name in COMMON_ERRORS]
        weights[1:] = weights_on_the_lattice(values.errors[:2], shares, shared["common"], FEW_NODES)
    counts = _times_seen(_magnitudes(planets), depths)
    weights /= _ORBITS_EACH * weights.sum(axis=1, keepdims=True)
    maps = np.stack([weights @ row.astype("f4") for row in counts.swapaxes(0, 1)], axis=1)

    notes = [
        *dict.fromkeys(note for search in searches for note in search.notes),
        *unseen.notes,
        *_notes(planets, mass),
    ]
    if epochs is None and len(searches) > 1:
        notes.append("Each planet is at the same place in every search. For its motion, give epochs and host_mass.")
    announce(findings := list(doubts_of(searches)))
    return Completeness(
        name=str(priors.get("name") or ""),
        masses=mass,
        semimajor_axes=axes,
        probability=np.minimum(maps[0].astype(float), 1),
        at_common_errors=maps[1:],
        assumed=assumed_in(unseen),
        versions=Versions(loaded.name, loaded.version),
        seed=seed,
        notes=notes,
        warnings=findings,
    )
