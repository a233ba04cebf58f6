"""How bright a planet of known mass will be, and whether it will be seen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...files import PathLike
from ...fit.member import Member
from ...fit.simulation import UnseenPlanet
from ...model.bands import BandLike
from ...model.kernel import NO_LIGHT
from ...model.model import Model, load_model
from ...options import DEFAULT_MODEL
from ...results.checks.findings import announce
from ...samplers.settings import seed_or_new
from ...units import Array
from ...versions import Versions
from ..rankings import ranked
from .forecast_table import Forecast
from .sensitivity import Reading, bands_of, doubts_of, hosts_of
from .unseen import Drawn, drawn_for, own_priors, place_of, seen_in

if TYPE_CHECKING:
    from astropy.table import Table

_DRAWS = 8192
_QUANTITIES = ("s0", "radius", "t_eff", "log_g", "log_l")


def forecast(
    catalogue: object = None,
    *,
    bands: BandLike | Sequence[BandLike],
    model: Model | PathLike = DEFAULT_MODEL,
    host_mag: object = None,
    contrast: object = None,
    contrast_scale: str | None = None,
    column: str | None = None,
    columns: object = None,
    pixel_scale: float | None = None,
    seed: int | None = None,
    **options: Any,
) -> "Forecast | Table":
    """The light of a planet that has been weighed and not yet seen, with the model's error.

    Parameters
    ----------
    catalogue : a table of many planets, as for `survey`. It then returns an astropy ``Table``, the best target first,
        and ``columns`` names the catalogue's columns.
    bands : names, or curves from `read_filter`.
    host_mag : the star's apparent Vega magnitude, for contrasts: one value, a list for the bands, or a mapping by band.
    contrast : likewise, what could be seen: a curve, a map or a number, as for `mass_limits`.
    **options : ``mass`` or ``m_sin_i``; ``age``; ``parallax`` or ``distance``; `Retrieval`'s other priors; and
        ``angular_separation`` in arcsec, or ``semimajor_axis`` in au with an ``eccentricity`` and an ``inclination``.
    """
    loaded, seed, wanted = load_model(model), seed_or_new(seed), bands_of(bands)
    reading = Reading(contrast_scale=contrast_scale, column=column, pixel_scale=pixel_scale)
    if catalogue is not None:
        return ranked(catalogue, columns, loaded, wanted, host_mag, contrast, reading, seed, options)
    unseen = UnseenPlanet(loaded, wanted, own_priors(options))
    member, labels = unseen.member, unseen.labels
    drawn, notes, findings = drawn_for(unseen, _DRAWS, seed), unseen.notes, []
    samples = _samples(member, drawn) | dict(zip(labels, drawn.mags, strict=True))
    for label, host, mags in zip(labels, hosts_of(host_mag, labels), drawn.mags, strict=True):
        if host is not None:
            samples[f"{label} contrast"] = np.where(mags < NO_LIGHT, mags - host.quantile(drawn.ranks[-1]), NO_LIGHT)
    if place := place_of(drawn, options):
        samples["angular_separation"] = place[0]
    chances: Mapping[str, float] = {}
    overall = None
    if contrast is not None:
        reading = replace(reading, columns=columns)  # with no catalogue, they are the curve's
        searches = reading.searches(contrast, unseen.bands, labels, host_mag, unseen.median_distance)
        seen, findings = seen_in(drawn, searches, place), list(doubts_of(searches))
        chances, overall = dict(zip(labels, seen.mean(axis=1).tolist(), strict=True)), float(seen.any(axis=0).mean())
        notes += dict.fromkeys(note for search in searches for note in search.notes)
    if (lost := 1 - drawn.kept.mean()) >= 0.005:
        notes.append(f"{lost:.0%} of the planets are too young, heavy or hot for the model, and are left out.")
    announce(findings)
    return Forecast(
        name=str(options.get("name") or ""),
        samples={name: values[drawn.kept] for name, values in samples.items()},
        bands=dict(zip(labels, unseen.bands, strict=True)),
        detection_probability=overall,
        band_probabilities=dict(chances),
        notes=notes,
        warnings=findings,
        seed=seed,
        versions=Versions(loaded.name, loaded.version),
    )


def _samples(member: Member, drawn: Drawn) -> dict[str, Array]:
    """A body that is too cold for the tracks stands at their faint end, as in a fit."""
    values = drawn.planets.values
    bodies, delay = member.primaries_or_faint_end(values, ()).prediction, member.parameter("delay")
    names = [name for name in _QUANTITIES if name != "s0" or member.model.description.has_entropy]
    drawn.kept[~bodies.valid] = False
    found = {"mass": values.mass, "age" if delay is None else "planet_age": values.age}
    return found | {name: getattr(bodies, name) for name in names} | {"distance": values.distance}
