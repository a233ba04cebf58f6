"""From a contrast curve or map to the masses that would have been seen."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from ..citations import Versions
from ..errors import Finding, InputError, announce
from ..files import PathLike, folder_lock, refuse_to_replace, replacing, write_text
from ..fit.companion import Companion
from ..fit.simulation import Planets, UnseenPlanet, prior_values
from ..model.bands import BandLike
from ..model.formation import SHAPES_TRACKS
from ..model.kernel import StartKind
from ..model.model import Model, load_model
from ..options import DEFAULT_MODEL
from ..results.checks.alternatives import others_that
from ..results.detection_limit import PERCENTILES, covered, lightest_seen
from ..results.summary import warning_lines
from ..text import Shown, aligned, as_cell
from ..units import Array
from .completeness import assumed_in
from .sensitivity import ContrastOptions, Search, bands_for, input_warnings

if TYPE_CHECKING:
    from astropy.io.fits import Header

CURVE_FILES, MAP_FILES = ("limits.csv", "limits_exodmc.dat"), ("limits.fits",)


class Flag(IntEnum):
    """Why a point has no mass, if it has none."""

    ON_THE_MODEL = 0
    BELOW_THE_MODEL = 1
    ABOVE_THE_MODEL = 2
    NO_CONTRAST = 3

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ") if self else ""


@dataclass(frozen=True, eq=False, repr=False)
class MassLimits(Shown):
    """The mass in M_J above which every planet would have been seen.

    Attributes
    ----------
    separation : in arcsec; None for a map.
    contrast : in mag.
    lower, median, upper : the 16th, 50th and 84th percentiles over the priors; NaN where that is beyond the model.
        For a map of over a million pixels they are in single precision, as in its FITS file.
    flag : of the median: 0, or 1 if even the model's faintest planet would be seen, 2 if not even its
        brightest would, and 3 if there is no contrast.
    lightest : the lightest mass that the model covers in this band, at these ages.
    distance : the median, in pc, which turns separations into au.
    is_apparent : whether ``contrast`` holds the planet's own Vega magnitudes.
    """

    model: str
    band: str
    separation: Array | None
    contrast: Array
    lower: Array
    median: Array
    upper: Array
    flag: Array
    warnings: list[Finding]
    notes: list[str]
    header: "Header | None" = None
    lightest: float = np.nan
    model_version: str = ""
    package_version: str = __version__
    distance: float = np.nan
    assumed: str = ""
    is_apparent: bool = False

    @property
    def versions(self) -> Versions:
        """What they were made with."""
        return Versions(self.model, self.model_version, self.package_version)

    def summary(self) -> str:
        """A curve's table, or a map's range; and the warnings."""
        if self.separation is None:
            known = self.flag == Flag.ON_THE_MODEL
            low, high = self.median.min(initial=np.inf, where=known), self.median.max(initial=0, where=known)
            span = f"{low:.3g} to {high:.3g} M_J" if known.any() else "none on the model"
            lines = [f"Mass limits of a {' x '.join(map(str, self.flag.shape))} map: {span}."]
        else:
            header = ["arcsec", "limit (mag)" if self.is_apparent else "contrast (mag)", "16%", "median", "84%", ""]
            lines = [aligned([header, *self._rows(self.separation, digits=4)])]
        title = f"The mass in M_J above which a planet would have been seen, in {self.band} on {self.versions}:"
        lines = [title, *lines, *(f"Note: {note}" for note in self.notes)]
        return "\n".join(lines + warning_lines(self.warnings))

    def to_dict(self) -> dict[str, object]:
        """What ``--json`` prints; for a map, all but its pixels."""
        record: dict[str, object] = {**self.versions.to_dict(), "band": self.band}
        record |= {"warnings": self.warnings, "notes": self.notes}
        if self.separation is not None:
            for name in ("separation", "contrast", "lower", "median", "upper"):
                record[name] = [None if np.isnan(x) else x for x in getattr(self, name).tolist()]
            record["separation_au"] = (self.separation * self.distance).tolist()
            record["flag"] = [Flag(code).text for code in self.flag]
        return record

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """A curve as ``limits.csv`` and, for Exo-DMC, ``limits_exodmc.dat``; a map as ``limits.fits``."""
        folder = Path(folder)
        with folder_lock(folder):
            for name in MAP_FILES if self.separation is None else CURVE_FILES:
                refuse_to_replace(folder / name, overwrite)
            if self.separation is None:
                self._save_map(folder / "limits.fits")
                return folder
            write_text(folder / "limits.csv", self._as_csv(self.separation))
            write_text(folder / "limits_exodmc.dat", self._for_exo_dmc(self.separation))
        return folder

    def _rows(self, separation: Array, digits: int) -> Iterator[list[str]]:
        for *numbers, flag in zip(
            separation, self.contrast, self.lower, self.median, self.upper, self.flag, strict=True
        ):
            yield [*(f"{number:.{digits}g}" for number in numbers), Flag(flag).text]

    def _as_csv(self, separation: Array) -> str:
        names = as_cell(self.model), as_cell(self.band), self.model_version, self.package_version
        writer = csv.writer(stream := io.StringIO(), lineterminator="\n")
        numbers = "separation", "contrast", "mass_16", "mass", "mass_84"
        writer.writerow([*numbers, "flag", "model", "band", "model_version", "package_version", "separation_au"])
        rows = zip(self._rows(separation, digits=6), separation * self.distance, strict=True)
        writer.writerows([*row, *names, f"{au:.6g}"] for row, au in rows)
        return stream.getvalue()

    def _for_exo_dmc(self, separation: Array) -> str:
        """Exo-DMC interpolates in ascending separation, and takes nan for blind: so it must not stand for deepest."""
        masses = np.where(self.flag == Flag.BELOW_THE_MODEL, self.lightest, self.median)
        rows = [f"{separation[row]:.6g} {masses[row]:.6g}" for row in np.argsort(separation, kind="stable")]
        # The remarks come last, since some readers take the first line for the header, even a comment.
        remarks = [f"# arcsec and M_J; band {self.band!a}, model {self.model!a}"]
        remarks.append(f"# model version {self.model_version}, cooltrack {self.package_version}")
        if (self.flag == Flag.BELOW_THE_MODEL).any():
            remarks.append(f"# {self.lightest:.6g} is the lightest mass that the model covers: the true limit is lower")
        return "\n".join(["sep mlim", *rows, *remarks, ""])

    def _save_map(self, path: Path) -> None:
        from astropy.io import fits

        primary = fits.PrimaryHDU(np.asarray(self.median, "f4"), fits.Header(self.header or ()).copy(strip=True))
        model, band = (ascii(name)[1:-1] for name in (self.model, self.band))
        primary.header.update(BUNIT="jupiterMass", MODEL=model, BAND=band)
        primary.header.update(MODELVER=self.model_version, CREATOR=f"cooltrack {self.package_version}")
        planes = {
            "MASS_16": np.asarray(self.lower, "f4"),
            "MASS_84": np.asarray(self.upper, "f4"),
            "FLAG": np.asarray(self.flag, "u1"),
        }
        with replacing(path) as scratch:
            images = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
            fits.HDUList([primary, *images]).writeto(scratch, output_verify="silentfix+ignore")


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
    companion, reading = (
        unseen.companion,
        ContrastOptions(contrast_scale=contrast_scale, column=column, columns=columns),
    )
    searches = reading.searches(contrast, unseen.bands, unseen.labels, host_mag, distance := unseen.median_distance)
    if not all(search.contrast.mag.ndim for search in searches):
        raise InputError("Give a curve or a map. For one limit, fit it as a non-detection.")
    values, star = prior_values(companion, _DRAWS, seed, 1)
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

    (view,) = companion.light_in(unseen.given_bands[:1]).views
    offset = float(np.median(values.modulus + values.a_v * view.extinction - stars[0][:, 0]))
    findings = [
        *_edges(unseen, deepest, offset, flag),
        *_doubts(companion, planets, _distinct(median, flag)),
        *input_warnings(searches),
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
    age = unseen.companion.own("age").prior.quantile(0.5)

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


def _doubts(companion: Companion, planets: Planets, limits: Array) -> Iterator[Finding]:
    model, found = companion.model.description, planets.bodies
    omits_burning = (
        companion.start.start.kind != StartKind.NATIVE and companion.start.prior.value != 1 and not model.burning
    )
    low, high = SHAPES_TRACKS
    if np.any((limits > low) & (limits < high)) and (model.sparse_masses or omits_burning):
        message = f"Limits of {low:g} to {high:g} M_J rest on deuterium burning. Check them with the model atmo."
        yield Finding(code="deuterium", message=message)
    log_g = np.median(np.where(found.valid, found.log_g, 9.0), axis=0)
    if model.continued_below_log_g and np.any(np.interp(limits, found.mass[0], log_g) < model.continued_below_log_g):
        message = f"The lightest limits rest on spectra continued below log g {model.continued_below_log_g:g}."
        yield Finding(code="low_gravity", message=message)
