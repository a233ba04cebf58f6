"""From a contrast curve or map to the masses that would have been seen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...files import PathLike
from ...fit.member import Member
from ...fit.simulation import Planets, UnseenPlanet, prior_values
from ...model.bands import BandLike
from ...model.burning import SHAPES_TRACKS
from ...model.formation import Kind
from ...model.model import Model, load_model
from ...options import DEFAULT_MODEL
from ...results.checks.alternatives import others_that
from ...results.checks.findings import Finding, announce
from ...results.detection_limit import PERCENTILES, covered, lightest_seen
from ...units import Array
from .completeness_maps import assumed_in
from .limits_table import Flag, MassLimits
from .sensitivity import Reading, Search, bands_for, doubts_of

_DRAWS, _MASSES, _MAG_STEP = 512, 500, 0.005
_MOST_OFF_MODEL = 0.16
_PIXELS_AT_ONCE = 2**20
_MEANINGLESS = ("mass", "m_sin_i", "inclination", "model_error")


def _lightest_covered(planets: Planets, masses: Array) -> float:
    """The median over the draws of the least limit that the model can give."""
    spans = map(covered, planets.mags[0], planets.too_hot[0])
    return float(np.median([masses[span[0]] if span.size else masses[-1] for span in spans]))


def mass_limits(
    contrast: object,
    band: BandLike | Sequence[BandLike],
    host_mag: object = None,
    *,
    model: Model | PathLike = DEFAULT_MODEL,
    contrast_scale: str | None = None,
    column: str | None = None,
    columns: object = None,
    seed: int = 0,
    **options: object,
) -> MassLimits:
    """Mass limits, with percentiles over the priors of age, S0, parallax and the host's magnitude.

    Parameters
    ----------
    contrast : a table of separation and contrast, a FITS image, or a two-dimensional array. The limits may
        also be fluxes or apparent magnitudes. A list of curves gives the deepest at each separation.
    band : its name, or a curve from `read_filter`. It and ``host_mag`` may be lists, for the curves.
    host_mag : the star's apparent Vega magnitude in that band, perhaps with an error.
    contrast_scale : "mag" or "ratio"; or "apparent", "AB" or a unit such as "uJy"; if the file does not say.
    column : the contrast's column, by its whole header or its number, if several could be meant.
    columns : what the table's columns hold, as in ``"separation (mas)=r, contrast=2"``, if their names do not say.
    **options : ``age`` and ``parallax`` or ``distance``; ``s0``, ``a_v`` and the model's axes, as in `Retrieval`.
    """
    if stray := [name for name in _MEANINGLESS if name in options]:
        raise InputError(f"{stray[0]} has no meaning for detection limits.")
    loaded = load_model(model)
    unseen, masses = UnseenPlanet(loaded, bands_for(band, contrast), options), np.geomspace(*loaded.mass_range, _MASSES)
    member, reading = unseen.member, Reading(contrast_scale=contrast_scale, column=column, columns=columns)
    searches = reading.searches(contrast, unseen.bands, unseen.labels, host_mag, distance := unseen.median_distance)
    if not all(search.contrast.mag.ndim for search in searches):
        raise InputError("Give a curve or a map. For one limit, fit it as a non-detection.")
    values, star = prior_values(member, _DRAWS, seed, 1)
    planets, curve = unseen.planets(values, seed, masses), searches[0].contrast
    stars = [search.star(star) for search in searches]
    planets = replace(planets, mags=planets.mags - np.array(stars))
    if len(searches) == 1:
        separation, deepest = curve.separation, curve.mag
        depths = _depths(planets.mags[0], curve.mag)
        draws = _limits_at(planets, 0, masses, depths)
    else:
        separation, each = _on_one_lattice(searches)
        deepest, depths = (
            np.where(np.isfinite(each[0]), each[0], np.nan),
            np.where(np.isfinite(each).any(axis=0), 0, np.nan),
        )
        draws = np.fmin.reduce([_limits_at(planets, at, masses, own) for at, own in enumerate(each)])
    if (lost := np.isnan(draws[:, 0])).mean() > _MOST_OFF_MODEL:
        raise InputError(f"{lost.mean():.0%} of the age prior is off the model {loaded.name}, at every mass.")
    draws = draws[~lost]
    if len(searches) == 1:
        (lower, median, upper), flag = _at_depths(curve.mag, depths, draws)
    else:
        (lower, median, upper), flag = _over_the_draws(draws, np.isnan(depths))
    notes = [*dict.fromkeys(note for search in searches for note in search.contrast.notes), *unseen.notes]
    lightest = _lightest_covered(planets, masses)
    if separation is not None and (flag == Flag.BELOW_THE_MODEL).any():
        notes.append(
            f"Where a point is below the model, Exo-DMC's table has {lightest:.3g} M_J, the lightest mass that the "
            "model covers. The true limit is lower."
        )
    if lost.any():
        notes.append(f"{lost.mean():.1%} of the prior is off the model at every mass, and is left out.")
    if len(searches) > 1:
        notes.append("Each limit is that of whichever curve is the deepest. The contrasts shown are the first curve's.")

    (view,) = member.light_in(unseen.given_bands[:1]).views
    offset = float(np.median(values.modulus + values.a_v * view.extinction - stars[0][:, 0]))
    findings = [
        *_edges(unseen, deepest, offset, flag),
        *_doubts(member, planets, _distinct(median, flag)),
        *doubts_of(searches),
    ]
    announce(findings)
    return MassLimits(
        loaded.name,
        " and ".join(dict.fromkeys(band.name for band in unseen.bands)),
        separation,
        deepest,
        lower,
        median,
        upper,
        flag,
        findings,
        notes,
        curve.header,
        lightest,
        loaded.version,
        distance=distance,
        assumed=assumed_in(unseen),
        is_apparent=curve.is_apparent,
    )


def _depths(contrasts: Array, wanted: Array) -> Array:
    """Even steps that span those ``wanted``. The limit rises steadily as they fall, so they serve every pixel."""
    reached = contrasts[np.isfinite(contrasts)]
    span = (reached.min() - 1, reached.max() + 1) if reached.size else (0, 1)
    low, high = np.clip([np.nanmin(wanted), np.nanmax(wanted)], *span)
    return np.arange(low - _MAG_STEP, high + 2 * _MAG_STEP, _MAG_STEP)


def _limits_at(planets: Planets, band: int, masses: Array, depths: Array) -> Array:
    """ln of each draw's limit, (draws, depths)."""
    draws = zip(planets.mags[band], planets.status, planets.too_hot[band], strict=True)
    return np.array([lightest_seen(np.log(masses), *draw, depths) for draw in draws])


def _on_one_lattice(searches: Sequence[Search]) -> tuple[Array, Array]:
    """All the curves' separations, and each one's limit there, which is -inf outside it."""
    known = [search.contrast.separation for search in searches if search.contrast.separation is not None]
    if len(known) < len(searches):
        raise InputError("Several bands or epochs must all be curves. Give a map by itself, or use completeness.")
    separation = np.unique(np.concatenate(known))
    return separation, np.array([search.limit_at(separation, separation) for search in searches])


def _over_the_draws(draws: Array, has_no_contrast: Array) -> tuple[list[Array], Array]:
    percentiles = np.percentile(draws, PERCENTILES, axis=0, method="inverted_cdf")
    median = percentiles[PERCENTILES.index(50)]
    flag = np.select(
        [has_no_contrast, np.isposinf(median), np.isneginf(median)],
        [Flag.NO_CONTRAST, Flag.ABOVE_THE_MODEL, Flag.BELOW_THE_MODEL],
    )
    return list(np.where(np.isfinite(percentiles), np.exp(percentiles), np.nan)), flag.astype("u1")


def _at_depths(wanted: Array, depths: Array, draws: Array) -> tuple[list[Array], Array]:
    """The `PERCENTILES` of the limit at each wanted contrast, and its flag."""
    percentiles = np.percentile(draws, PERCENTILES, axis=0, method="inverted_cdf")
    limits = np.empty((len(PERCENTILES), wanted.size), "f4" if wanted.size > _PIXELS_AT_ONCE else float)
    flag = np.empty(wanted.size, "u1")
    for part in _parts(wanted):
        limits[:, part], flag[part] = _interpolated(wanted.flat[part], depths, percentiles)
    return [row.reshape(wanted.shape) for row in limits], flag.reshape(wanted.shape)


def _parts(pixels: Array) -> list[slice]:
    """A large map is worked through in parts, as each step takes several times its memory."""
    return [slice(first, first + _PIXELS_AT_ONCE // 4) for first in range(0, pixels.size, _PIXELS_AT_ONCE // 4)]


def _distinct(limits: Array, flag: Array) -> Array:
    """The limits that are on the model, to a part in ten thousand."""
    known = (limits.flat[part][flag.flat[part] == Flag.ON_THE_MODEL] for part in _parts(limits))
    return np.exp(np.concatenate([np.unique(np.log(some).round(4)) for some in known]))


def _interpolated(wanted: Array, depths: Array, percentiles: Array) -> tuple[list[Array], Array]:
    known = np.isfinite(wanted)
    position = np.clip(np.nan_to_num((wanted - depths[0]) / _MAG_STEP), 0, len(depths) - 1.001)
    index = position.astype(int)
    median = percentiles[PERCENTILES.index(50)]
    flag = np.select(
        [~known, np.isposinf(median)[index], np.isneginf(median)[index + 1]],
        [Flag.NO_CONTRAST, Flag.ABOVE_THE_MODEL, Flag.BELOW_THE_MODEL],
    )
    finite = np.where(np.isfinite(percentiles), percentiles, np.nan)
    between = [row[index] + (position - index) * (row[index + 1] - row[index]) for row in finite]
    return [np.where(known, np.exp(ln_mass), np.nan) for ln_mass in between], flag


def _models_reaching(unseen: UnseenPlanet, absolute: float) -> list[str]:
    """The other shipped models that have planets both brighter and fainter than this, at the median age."""
    age = unseen.member.own("age").prior.quantile(0.5)

    def reaches(other: Model) -> bool:
        (mags,) = other.predict(
            np.geomspace(*other.mass_range, 200), age, "native", unseen.given_bands[:1]
        ).mag.values()
        return bool((mags < absolute).any() and (mags > absolute).any())

    return others_that(unseen.model, unseen.given_bands, reaches)


def _edges(unseen: UnseenPlanet, contrast: Array, offset: float, flag: Array) -> Iterator[Finding]:
    for code in (Flag.BELOW_THE_MODEL, Flag.ABOVE_THE_MODEL):
        if count := int(np.sum(flag == code)):
            names = _models_reaching(unseen, float(np.median(contrast[flag == code], overwrite_input=True)) - offset)
            advice = f"Models that cover them: {', '.join(names)}." if names else "No other shipped model covers them."
            yield Finding(code="edge", message=f"{count} points are {code.text}, and have no mass. {advice}")


def _doubts(member: Member, planets: Planets, limits: Array) -> Iterator[Finding]:
    model, found = member.model.description, planets.bodies
    omits_burning = member.start.start.kind != Kind.NATIVE and member.start.prior.value != 1 and not model.burning
    low, high = SHAPES_TRACKS
    if np.any((limits > low) & (limits < high)) and (model.sparse_masses or omits_burning):
        message = f"Limits of {low:g} to {high:g} M_J rest on deuterium burning. Check them with the model atmo."
        yield Finding(code="deuterium", message=message)
    log_g = np.median(np.where(found.valid, found.log_g, 9.0), axis=0)
    if model.continued_below_log_g and np.any(np.interp(limits, found.mass[0], log_g) < model.continued_below_log_g):
        message = f"The lightest limits rest on spectra continued below log g {model.continued_below_log_g:g}."
        yield Finding(code="low_gravity", message=message)
