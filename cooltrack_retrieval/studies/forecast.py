"""How bright a planet of known mass will be, and whether it will be seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..citations import Versions
from ..errors import Finding, InputError, announce
from ..files import PathLike, save_record
from ..fit.companion import Companion
from ..fit.parsing import with_samples_read
from ..fit.simulation import Planets, UnseenPlanet, prior_values
from ..io.catalogues import Catalogue
from ..io.contrast import Contrast
from ..io.tables import read_table
from ..io.tables.sources import doubt
from ..model.bands import Band, BandLike
from ..model.kernel import NO_LIGHT
from ..model.model import Model, load_model
from ..options import DEFAULT_MODEL, Given, overridden
from ..priors.assembly import prior_of
from ..priors.distributions import LogUniform
from ..results.estimates import (
    HEADINGS,
    Estimate,
    band_estimates,
    estimate_of,
    magnitude_estimate,
    shown,
    tabulated,
    too_cold_note,
)
from ..results.summary import warning_lines
from ..samplers.settings import seed_or_new
from ..text import Shown, aligned
from ..units import Array
from .batch import Batch, Failure, Item, MemoryStore, run_batch
from .orbits import ORBIT_RANKS, eccentricity_prior, on_the_sky
from .sensitivity import ContrastOptions, Search, bands_of, host_priors, input_warnings, value_per_band

FORMAT_VERSION = 1
SUMMARY_FILE = "forecast.json"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Shown):
    """What a planet will look like.

    Attributes
    ----------
    samples, parameters : the body's quantities; each band's apparent Vega magnitude, under the name that was given;
        and with a ``host_mag``, its contrast in mag, as ``"F444W contrast"``. A planet too cold for the model has 99.
    detection_probability : the chance that any band sees it; None if no ``contrast`` was given.
    band_probabilities : that of each band by itself.
    """

    name: str
    samples: dict[str, Array]
    bands: dict[str, Band]
    detection_probability: float | None
    band_probabilities: dict[str, float]
    notes: list[str]
    warnings: list[Finding]
    seed: int
    versions: Versions

    def _is_light(self, name: str) -> bool:
        return name.removesuffix(" contrast") in self.bands

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        return {
            name: magnitude_estimate(values) if self._is_light(name) else estimate_of(name, values, "two-sided")
            for name, values in self.samples.items()
        }

    @property
    def too_cold(self) -> dict[str, float]:
        """The share of the planets that have no magnitude in each band, and count as unseen."""
        return {label: float(np.mean(self.samples[label] >= NO_LIGHT)) for label in self.bands}

    @property
    def best_band(self) -> str | None:
        """The one that is likeliest to see it, unless none would."""
        chances = self.band_probabilities
        return max(chances, key=lambda label: chances[label]) if any(chances.values()) else None

    def _all_notes(self) -> list[str]:
        return self.notes + [note for label in self.bands for note in too_cold_note(label, self.samples[label])]

    def summary(self) -> str:
        """What ``cooltrack forecast`` prints."""
        lines, rows = [], [["", "band", *HEADINGS, "contrast (mag)", "as a ratio", "chance"]]
        if self.detection_probability is not None:
            best = f"; {self.best_band} is the best band" if len(self.bands) > 1 and self.best_band else ""
            lines.append(
                f"{self.name or 'The planet'} would be seen with a chance of {self.detection_probability:.0%}{best}."
            )
        for label, band in self.bands.items():
            cells, contrast = band_estimates(band, self.samples[label])[1], self.parameters.get(f"{label} contrast")
            has_ratio = contrast is not None and contrast["median"] < NO_LIGHT
            cells += [
                shown(contrast) if contrast else "",
                f"{10 ** (-0.4 * contrast['median']):.1e}" if contrast and has_ratio else "",
            ]
            chance = self.band_probabilities.get(label)
            rows.append(["", label, *cells, "" if chance is None else f"{chance:.0%}"])
        filled = [at for at in range(len(rows[0])) if not at or any(row[at] for row in rows[1:])]
        lines += [f"Model {self.versions}, seed {self.seed}; medians and 68% intervals:"]
        lines += [tabulated({name: one for name, one in self.parameters.items() if not self._is_light(name)})]
        lines += [
            aligned([[row[at] for at in filled] for row in rows]),
            *(f"Note: {note}" for note in self._all_notes()),
        ]
        return "\n".join(lines + warning_lines(self.warnings))

    def to_dict(self) -> dict[str, object]:
        """What ``--json`` prints."""
        names = (
            "parameters",
            "detection_probability",
            "band_probabilities",
            "best_band",
            "too_cold",
            "warnings",
            "seed",
        )
        bands = {label: band_estimates(band, self.samples[label])[0] for label, band in self.bands.items()}
        record = {name: getattr(self, name) for name in names}
        return {**self.versions.to_dict(), **record, "bands": bands, "notes": self._all_notes()}

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write ``forecast.json`` into a folder."""
        return save_record(Path(folder) / SUMMARY_FILE, FORMAT_VERSION, self.to_dict(), overwrite)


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
    values, ranks = prior_values(unseen.companion, count, seed, _MORE_RANKS)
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


if TYPE_CHECKING:
    from astropy.table import Table

_DRAWS_OF_A_ROW = 512
_ANY_PLANET = {"age": "loguniform(1, 10000)", "distance": 10}
_PERCENTILES = {"_lower": 16, "": 50, "_upper": 84}


class _RowForecaster:
    """Forecasts the planets of a catalogue, which share their bands and contrast curves."""

    def __init__(
        self, unseen: UnseenPlanet, contrast: object, reading: ContrastOptions, host_mag: object, shared: Given
    ) -> None:
        self.unseen, self.reading, self.host_mag, self.shared = unseen, reading, host_mag, shared
        sources = [] if contrast is None else value_per_band("contrast", contrast, unseen.labels)
        # No distance is given, so a curve in au is refused: it would differ from star to star.
        self.curves: list[Contrast] = [
            reading.contrast(source, band, None) for source, band in zip(sources, unseen.bands, strict=False)
        ]

    def __call__(self, item: Item, model: Model) -> dict[str, object]:
        """Return one planet's columns of the table."""
        options = overridden(self.shared, item.inputs)
        host_mag = options.pop("host_mag", self.host_mag)
        labels, planet = self.unseen.labels, UnseenPlanet(model, self.unseen.given_bands, own_priors(options))
        drawn, hosts = drawn_for(planet, _DRAWS_OF_A_ROW, item.seed), host_priors(host_mag, labels)
        row: dict[str, object] = {}
        if self.curves:
            searches = [self.reading.search(curve, host) for curve, host in zip(self.curves, hosts, strict=True)]
            seen = seen_in(drawn, searches, place_of(drawn, options))
            chances = seen.mean(axis=1)
            row = {
                "detection_probability": seen.any(axis=0).mean(),
                "best_band": labels[chances.argmax()] if seen.any() else "",
            }
        columns = {"mass": drawn.planets.values.mass, "t_eff": np.nan_to_num(drawn.planets.bodies.t_eff)}
        columns |= dict(zip(labels, drawn.mags, strict=True))
        ordered = np.sort(np.array(list(columns.values()))[:, drawn.kept], axis=1)
        for name, values in zip(columns, ordered, strict=True):
            row |= {name + part: values[len(values) * share // 100] for part, share in _PERCENTILES.items()}
        for label, host, mags in zip(labels, hosts, ordered[2:], strict=True):
            median = mags[len(mags) // 2]
            row |= {} if host is None else {f"{label} contrast": median - host.quantile(0.5) * (median < NO_LIGHT)}
        return row | {"too_cold": np.mean(ordered[2:] >= NO_LIGHT, axis=1).min()}


def ranked(
    catalogue: object,
    columns: object,
    model: Model,
    bands: Sequence[BandLike],
    host_mag: object,
    contrast: object,
    reading: ContrastOptions,
    seed: int,
    options: Given,
) -> "Table":
    """Forecast each planet of a catalogue, and return a table with the best target first.

    The order is by the chance of a detection if there are contrast curves, and otherwise by the contrast or the
    magnitude in the first band. The arguments are those of `forecast`.
    """
    from astropy.table import Table

    rows = Catalogue(read_table(catalogue), (), columns, ("host_mag", *OF_THE_ORBIT, "inclination"))
    for note in rows.notes + ([f"Columns not used: {', '.join(rows.unused)}."] if rows.unused else []):
        doubt(note)
    shared = with_samples_read({name: value for name, value in options.items() if value is not None})
    curves = {name: shared.pop(name) for name in ("filters", "filter_columns") if name in shared}
    forecaster = _RowForecaster(UnseenPlanet(model, bands, _ANY_PLANET | curves), contrast, reading, host_mag, shared)
    planets = [rows.name(index) for index in range(len(rows.table))]
    batch = Batch(
        label="forecast", unit="planet", names=planets, read=rows.options, work=forecaster, model=model, seed=seed
    )
    store = MemoryStore[dict[str, object]]()
    run_batch(batch, store, workers=1)  # a row takes milliseconds, far less than starting a process
    found = [
        {"row": index + 1, "name": planets[index], "error": ""}
        | ({"error": outcome.message} if isinstance(outcome, Failure) else outcome)
        for index, outcome in sorted(store.outcomes.items())
    ]
    if all(row["error"] for row in found):
        raise InputError(f"No planet could be forecast. The first reason: {found[0]['error']}")
    names, first = list(dict.fromkeys(name for row in found for name in row)), forecaster.unseen.labels[0]
    table = Table(meta={"format_version": 1, **Versions(model.name, model.version).to_dict(), "seed": seed})
    for name in names:
        table[name] = [row.get(name, "" if name == "best_band" else np.nan) for row in found]
    keys = [table[name] for name in (first, f"{first} contrast") if name in names]
    table = table[np.lexsort(keys + ([-table["detection_probability"]] if forecaster.curves else []))]
    table.add_column(np.arange(len(table)) + 1, 0, "rank")
    return table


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
    reading = ContrastOptions(contrast_scale=contrast_scale, column=column, pixel_scale=pixel_scale)
    if catalogue is not None:
        return ranked(catalogue, columns, loaded, wanted, host_mag, contrast, reading, seed, options)
    unseen = UnseenPlanet(loaded, wanted, own_priors(options))
    companion, labels = unseen.companion, unseen.labels
    drawn, notes, findings = drawn_for(unseen, _DRAWS, seed), unseen.notes, []
    samples = _samples(companion, drawn) | dict(zip(labels, drawn.mags, strict=True))
    for label, host, mags in zip(labels, host_priors(host_mag, labels), drawn.mags, strict=True):
        if host is not None:
            samples[f"{label} contrast"] = np.where(mags < NO_LIGHT, mags - host.quantile(drawn.ranks[-1]), NO_LIGHT)
    if place := place_of(drawn, options):
        samples["angular_separation"] = place[0]
    chances: Mapping[str, float] = {}
    overall = None
    if contrast is not None:
        reading = replace(reading, columns=columns)  # with no catalogue, they are the curve's
        searches = reading.searches(contrast, unseen.bands, labels, host_mag, unseen.median_distance)
        seen, findings = seen_in(drawn, searches, place), list(input_warnings(searches))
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


def _samples(companion: Companion, drawn: Drawn) -> dict[str, Array]:
    """A body that is too cold for the tracks stands at their faint end, as in a fit."""
    values = drawn.planets.values
    bodies, delay = companion.primaries_or_faint_end(values, ()).prediction, companion.parameter("delay")
    names = [name for name in _QUANTITIES if name != "s0" or companion.model.description.has_entropy]
    drawn.kept[~bodies.valid] = False
    found = {"mass": values.mass, "age" if delay is None else "planet_age": values.age}
    return found | {name: getattr(bodies, name) for name in names} | {"distance": values.distance}
