"""Forecasts: the magnitudes of a planet of known mass, and the probability of detecting it.

Planets are drawn from the priors and the model's errors, placed on their orbits, and compared with any contrast
curves. A catalogue is forecast row by row with fewer draws, and ranked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..citations import Versions
from ..errors import InputError, WarningRecord, warn, warn_of_input
from ..files import PathLike, save_record
from ..fit.companion import Companion
from ..fit.parsing import with_samples_read
from ..fit.simulation import Planets, UnseenPlanet, prior_values
from ..io.catalogues import Catalogue
from ..io.contrast import Contrast
from ..io.tables import read_table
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
from .orbits import ORBIT_RANKS, eccentricity_prior, sky_position
from .sensitivity import ContrastOptions, Sensitivity, bands_of, host_priors, input_warnings, value_per_band

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION = 1
SUMMARY_FILE = "forecast.json"
_DRAWS, _DRAWS_PER_ROW = 8192, 512  # for one planet, and for each planet of a catalogue
_MOST_OFF_MODEL = 0.5  # the share of the draws that may be left out
_M_SIN_I_STEPS = 24
_ORBIT_OPTIONS = ("angular_separation", "semimajor_axis", "eccentricity")
_EXTRA_RANKS = ORBIT_RANKS + 2  # the orbit's, then the separation's, then the star's magnitude's
_QUANTITIES = ("s0", "radius", "t_eff", "log_g", "log_l")
_PERCENTILES = {"_lower": 16, "": 50, "_upper": 84}  # by the suffix of a catalogue's column
_PLACEHOLDER_PRIORS = {"age": "loguniform(1, 10000)", "distance": 10}  # to look up the bands before any row is read


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Shown):
    """The predicted properties and magnitudes of one planet.

    Attributes
    ----------
    name : str
        The planet's name, or "".
    samples : dict of str to ndarray
        Draws of ``mass`` (M_J), ``age`` (Myr; ``planet_age`` with a delay), ``s0`` (k_B per baryon), ``radius``
        (R_J), ``t_eff`` (K), ``log_g`` (cgs), ``log_l`` (L☉), ``distance`` (pc) and, if it is known,
        ``angular_separation`` (arcsec). Each band's apparent Vega magnitude is under the name that was given, and
        with a ``host_mag`` its contrast in mag is under a key such as "F444W contrast". A planet that is too cold
        for the model has a magnitude of 99.
    bands : dict of str to Band
        The model's band for each name that was given.
    detection_probability : float or None
        The probability of a detection in at least one band; None if no ``contrast`` was given.
    band_probabilities : dict of str to float
        The probability of a detection in each band.
    notes, warnings : list
        What was assumed or approximated, and what may make the forecast wrong.
    seed : int
        The seed that reproduces the forecast.
    versions : Versions
        The versions of the model and the package.
    """

    name: str
    samples: dict[str, Array]
    bands: dict[str, Band]
    detection_probability: float | None
    band_probabilities: dict[str, float]
    notes: list[str]
    warnings: list[WarningRecord]
    seed: int
    versions: Versions

    def _is_magnitude(self, name: str) -> bool:
        return name.removesuffix(" contrast") in self.bands

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """The median and 68% interval of each quantity in ``samples``."""
        return {
            name: magnitude_estimate(values) if self._is_magnitude(name) else estimate_of(name, values, "two-sided")
            for name, values in self.samples.items()
        }

    @property
    def too_cold(self) -> dict[str, float]:
        """For each band, the fraction of the draws that are too cold for the model, and count as undetected."""
        return {label: float(np.mean(self.samples[label] >= NO_LIGHT)) for label in self.bands}

    @property
    def best_band(self) -> str | None:
        """The band with the highest probability of a detection, or None if no band has any."""
        chances = self.band_probabilities
        return max(chances, key=lambda label: chances[label]) if any(chances.values()) else None

    def _all_notes(self) -> list[str]:
        return self.notes + [note for label in self.bands for note in too_cold_note(label, self.samples[label])]

    def summary(self) -> str:
        """Return the forecast as text, as ``cooltrack forecast`` prints it."""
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
        lines += [tabulated({name: one for name, one in self.parameters.items() if not self._is_magnitude(name)})]
        lines += [
            aligned([[row[at] for at in filled] for row in rows]),
            *(f"Note: {note}" for note in self._all_notes()),
        ]
        return "\n".join(lines + warning_lines(self.warnings))

    def to_dict(self) -> dict[str, object]:
        """Return the estimates, probabilities and notes as JSON types, as ``--json`` prints them."""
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
        """Write ``forecast.json``.

        Parameters
        ----------
        folder : path
            The folder to write to. It is made if need be.
        overwrite : bool
            Replace a forecast that is already there.

        Returns
        -------
        Path
            The folder.
        """
        return save_record(Path(folder) / SUMMARY_FILE, FORMAT_VERSION, self.to_dict(), overwrite)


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
    """Predict the magnitudes of a planet of known mass, and the probability of detecting it.

    The prediction includes the priors and the model's errors.

    Parameters
    ----------
    catalogue : path or table, optional
        A table with one planet to a row, as for `survey`. ``options`` then serve the rows that lack a value.
    bands : str, Filter or list
        The bands' names, or curves from `read_filter`.
    host_mag : float, str, list or mapping, optional
        The star's apparent Vega magnitude: one value, a list with one for each band, or a mapping by band.
    contrast : path, table, ndarray, float, list or mapping, optional
        The detection limit: a curve or map as for `mass_limits`, or a number. It too may be given for each band.
    model : Model, str or path
        A model, the name of a shipped one, or a coefficient file.
    contrast_scale : str, optional
        "mag" or "ratio" for contrasts; "apparent", "AB" or a unit such as "uJy" for limits on the planet's own
        brightness. It is needed only if the file does not say.
    column : str, optional
        The contrast's column, by its whole header or its number, if several could be meant.
    columns : str or mapping, optional
        What the catalogue's columns hold, if their names do not say; with no catalogue, the contrast curve's.
    pixel_scale : float, optional
        The size of a map's pixel in mas, which overrides its header.
    seed : int, optional
        The same seed gives the same forecast.
    **options
        ``mass`` or ``m_sin_i`` in M_J, ``age`` in Myr, ``parallax`` in mas or ``distance`` in pc, and the other priors
        of `Retrieval`. The planet's position is ``angular_separation`` in arcsec, or else ``semimajor_axis`` in au
        with an optional ``eccentricity`` and ``inclination`` in degrees.

    Returns
    -------
    Forecast or astropy.table.Table
        The forecast of one planet; or for a catalogue, a table with one row for each planet and the best target first.
    """
    loaded, seed, wanted = load_model(model), seed_or_new(seed), bands_of(bands)
    reading = ContrastOptions(contrast_scale=contrast_scale, column=column, pixel_scale=pixel_scale)
    if catalogue is not None:
        return _rank_catalogue(catalogue, columns, loaded, wanted, host_mag, contrast, reading, seed, options)
    unseen = UnseenPlanet(loaded, wanted, _planet_priors(options))
    companion, labels = unseen.companion, unseen.labels
    simulated, notes, findings = _simulate(unseen, _DRAWS, seed), unseen.notes, []
    samples = _bulk_samples(companion, simulated) | dict(zip(labels, simulated.mags, strict=True))
    for label, host, mags in zip(labels, host_priors(host_mag, labels), simulated.mags, strict=True):
        if host is not None:
            samples[f"{label} contrast"] = np.where(
                mags < NO_LIGHT, mags - host.quantile(simulated.ranks[-1]), NO_LIGHT
            )
    if place := _positions(simulated, options):
        samples["angular_separation"] = place[0]
    chances: Mapping[str, float] = {}
    overall = None
    if contrast is not None:
        reading = replace(reading, columns=columns)  # with no catalogue, they are the curve's
        searches = reading.read_sensitivities(contrast, unseen.bands, labels, host_mag, unseen.median_distance)
        seen, findings = _detections(simulated, searches, place), list(input_warnings(searches))
        chances, overall = dict(zip(labels, seen.mean(axis=1).tolist(), strict=True)), float(seen.any(axis=0).mean())
        notes += dict.fromkeys(note for search in searches for note in search.notes)
    if (lost := 1 - simulated.kept.mean()) >= 0.005:
        notes.append(f"{lost:.0%} of the planets are too young, heavy or hot for the model, and are left out.")
    warn(*findings, in_result=True)
    return Forecast(
        name=str(options.get("name") or ""),
        samples={name: values[simulated.kept] for name, values in samples.items()},
        bands=dict(zip(labels, unseen.bands, strict=True)),
        detection_probability=overall,
        band_probabilities=dict(chances),
        notes=notes,
        warnings=findings,
        seed=seed,
        versions=Versions(loaded.name, loaded.version),
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedPlanets:
    """Draws of one planet from its priors.

    Attributes
    ----------
    planets : Planets
        The parameters and bulk properties of the n draws.
    mags : ndarray, shape (bands, n)
        Apparent magnitudes, which are `NO_LIGHT` for a planet that is too cold for the model.
    kept : ndarray of bool, shape (n,)
        False for a draw that is too young, heavy or hot for the model, and is left out.
    ranks : ndarray, shape (ORBIT_RANKS + 2, n)
        Quantiles from which to draw the orbit, the separation and the star's magnitude.
    """

    planets: Planets
    mags: Array
    kept: Array
    ranks: Array


def _planet_priors(options: Given) -> dict[str, object]:
    """Return the options without those of the orbit. The inclination stays only if M sin i needs it."""
    if options.get("mass") is None and options.get("m_sin_i") is None:
        raise InputError("A forecast needs a mass or m_sin_i. For all masses at once, use completeness.")
    left_out = (*_ORBIT_OPTIONS, *(() if options.get("m_sin_i") is not None else ("inclination",)))
    return {name: value for name, value in options.items() if name not in left_out}


def _simulate(unseen: UnseenPlanet, count: int, seed: int) -> SimulatedPlanets:
    """Draw ``count`` planets, and refuse priors that lie mostly off the model."""
    values, ranks = prior_values(unseen.companion, count, seed, _EXTRA_RANKS)
    planets = unseen.planets(values, seed)
    kept = ~planets.too_hot.any(axis=0) & (values.age >= 0)
    if kept.mean() < 1 - _MOST_OFF_MODEL:
        raise InputError(f"{1 - kept.mean():.0%} of these planets are too young, heavy or hot for {unseen.model.name}.")
    return SimulatedPlanets(planets=planets, mags=np.nan_to_num(planets.mags, nan=NO_LIGHT), kept=kept, ranks=ranks.T)


def _bulk_samples(companion: Companion, simulated: SimulatedPlanets) -> dict[str, Array]:
    """Return the draws of the mass, age, distance and bulk properties, and stop keeping draws that have none.

    A planet that is too cold for the tracks is placed at their faint end, as in a fit.
    """
    values = simulated.planets.values
    bodies, delay = companion.within_the_tracks(values, ()).prediction, companion.parameter("delay")
    names = [name for name in _QUANTITIES if name != "s0" or companion.model.description.has_entropy]
    simulated.kept[~bodies.valid] = False
    found = {"mass": values.mass, "age" if delay is None else "planet_age": values.age}
    return found | {name: getattr(bodies, name) for name in names} | {"distance": values.distance}


def _positions(simulated: SimulatedPlanets, options: Given) -> tuple[Array, Array] | None:
    """Return each planet's separation in arcsec and position angle in radians, or None if no option sets them."""
    angular, axis = options.get("angular_separation"), options.get("semimajor_axis")
    if angular is not None and axis is not None:
        raise InputError("Give the angular_separation or the semimajor_axis, not both.")
    ranks, values = simulated.ranks, simulated.planets.values
    if angular is not None:
        return prior_of("angular_separation", angular).quantile(ranks[ORBIT_RANKS]), 2 * np.pi * ranks[ORBIT_RANKS - 1]
    if axis is None:
        return None
    sin_i = _sin_i(options, values.mass, ranks[2])
    share, angle = sky_position(ranks, eccentricity_prior(options.get("eccentricity")), sin_i)
    au = share * prior_of("semimajor_axis", axis).quantile(ranks[ORBIT_RANKS])
    return au / values.distance, angle


def _sin_i(options: Given, mass: Array, ranks: Array) -> Array | None:
    """Draw the sine of each planet's inclination, or return None if the orbits are isotropic.

    A measured M sin i ties the inclination to the mass: the heavier the planet, the nearer its orbit is to face-on.
    """
    if options.get("inclination") is not None:
        return abs(np.sin(np.radians(prior_of("inclination", options["inclination"]).quantile(ranks))))
    if options.get("m_sin_i") is None:
        return None
    measured = prior_of("m_sin_i", options["m_sin_i"], LogUniform(0.01, 2000))
    sines = np.minimum(measured.quantile((np.arange(_M_SIN_I_STEPS) + 0.5) / _M_SIN_I_STEPS) / mass[:, None], 1)
    chances = np.cumsum(np.where(sines < 1, sines / np.sqrt(np.maximum(1 - sines**2, 1e-3)), 1e-12), axis=1)
    return sines[np.arange(len(mass)), np.sum(chances < ranks[:, None] * chances[:, -1:], axis=1)]


def _detections(
    simulated: SimulatedPlanets, searches: Sequence[Sensitivity], place: tuple[Array, Array] | None
) -> Array:
    """Return whether each search detects each planet that is kept, (searches, kept)."""
    if place is None and any(search.contrast.mag.ndim for search in searches):
        raise InputError("The chance of a detection on a curve needs an angular_separation or a semimajor_axis.")
    where = place or (simulated.ranks[0], simulated.ranks[0])
    limits = [search.limit_at(*where) + search.star_magnitude(simulated.ranks[-1]) for search in searches]
    return (simulated.mags < np.array(limits))[:, simulated.kept]


def _rank_catalogue(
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

    rows = Catalogue(read_table(catalogue), (), columns, ("host_mag", *_ORBIT_OPTIONS, "inclination"))
    for note in rows.notes + ([f"Columns not used: {', '.join(rows.unused)}."] if rows.unused else []):
        warn_of_input(note)
    shared = with_samples_read({name: value for name, value in options.items() if value is not None})
    curves = {name: shared.pop(name) for name in ("filters", "filter_columns") if name in shared}
    forecaster = _RowForecaster(
        UnseenPlanet(model, bands, _PLACEHOLDER_PRIORS | curves), contrast, reading, host_mag, shared
    )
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


class _RowForecaster:
    """Forecasts the planets of a catalogue, which share their bands and contrast curves."""

    def __init__(
        self, unseen: UnseenPlanet, contrast: object, reading: ContrastOptions, host_mag: object, shared: Given
    ) -> None:
        self.unseen, self.reading, self.host_mag, self.shared = unseen, reading, host_mag, shared
        sources = [] if contrast is None else value_per_band("contrast", contrast, unseen.labels)
        # No distance is given, so a curve in au is refused: it would differ from star to star.
        self.curves: list[Contrast] = [
            reading.read(source, band, None) for source, band in zip(sources, unseen.bands, strict=False)
        ]

    def __call__(self, item: Item, model: Model) -> dict[str, object]:
        """Return one planet's columns of the table."""
        options = overridden(self.shared, item.inputs)
        host_mag = options.pop("host_mag", self.host_mag)
        labels, planet = self.unseen.labels, UnseenPlanet(model, self.unseen.given_bands, _planet_priors(options))
        simulated, hosts = _simulate(planet, _DRAWS_PER_ROW, item.seed), host_priors(host_mag, labels)
        row: dict[str, object] = {}
        if self.curves:
            searches = [self.reading.sensitivity(curve, host) for curve, host in zip(self.curves, hosts, strict=True)]
            seen = _detections(simulated, searches, _positions(simulated, options))
            chances = seen.mean(axis=1)
            row = {
                "detection_probability": seen.any(axis=0).mean(),
                "best_band": labels[chances.argmax()] if seen.any() else "",
            }
        columns = {"mass": simulated.planets.values.mass, "t_eff": np.nan_to_num(simulated.planets.bodies.t_eff)}
        columns |= dict(zip(labels, simulated.mags, strict=True))
        ordered = np.sort(np.array(list(columns.values()))[:, simulated.kept], axis=1)
        for name, values in zip(columns, ordered, strict=True):
            row |= {name + part: values[len(values) * share // 100] for part, share in _PERCENTILES.items()}
        for label, host, mags in zip(labels, hosts, ordered[2:], strict=True):
            median = mags[len(mags) // 2]
            row |= {} if host is None else {f"{label} contrast": median - host.quantile(0.5) * (median < NO_LIGHT)}
        return row | {"too_cold": np.mean(ordered[2:] >= NO_LIGHT, axis=1).min()}
