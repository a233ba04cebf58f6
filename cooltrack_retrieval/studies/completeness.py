"""The chance of a detection, over mass and the size of the orbit."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..citations import Versions
from ..cores import one_blas_thread
from ..errors import Finding, InputError, announce
from ..files import PathLike, folder_lock, refuse_newer, refuse_to_replace, replacing
from ..fit.simulation import Planets, UnseenPlanet, prior_values
from ..io.tables.sources import opened, reading_as
from ..model.bands import BandLike
from ..model.kernel import NO_LIGHT
from ..model.model import Model, load_model
from ..options import DEFAULT_MODEL
from ..priors.assembly import Prior
from ..results.summary import warning_lines
from ..samplers.settings import seed_or_new
from ..text import Shown, aligned
from ..units import Array, plain
from .orbits import ORBIT_RANKS, eccentricity_prior, on_the_sky
from .reweighting import COMMON_ERRORS, HERMITE_NODES, weights_on_the_lattice
from .sensitivity import ContrastOptions, Search, bands_for, input_warnings

FORMAT_VERSION = 1
MAP_FILE = "completeness.fits"
_SHOWN = 8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Completeness(Shown):
    """The chance that a planet would have been seen.

    Attributes
    ----------
    probability : (masses, semimajor_axes).
    masses, semimajor_axes : in M_J and au.
    at_common_errors : the same if the model is off for all stars, at nine values of that error, for `occurrence`.
    assumed : the bands, the age and the start, in words.
    """

    name: str
    masses: Array
    semimajor_axes: Array
    probability: Array
    at_common_errors: Array
    assumed: str
    versions: Versions
    seed: int
    notes: list[str] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    digest: str = ""  # of a survey's inputs for this star

    def summary(self) -> str:
        """What ``cooltrack completeness`` prints: some of the map's rows and columns."""
        down, across = (
            np.unique(np.linspace(0, size - 1, _SHOWN).round().astype(int)) for size in self.probability.shape
        )
        rows = [["M_J \\ au", *(f"{self.semimajor_axes[at]:.3g}" for at in across)]]
        rows += [
            [f"{self.masses[row]:.3g}", *(f"{self.probability[row, at]:.2f}" for at in across)] for row in down[::-1]
        ]
        title = f"The chance that a planet{self.name and f' of {self.name}'} would have been seen, {self.assumed}:"
        lines = [title, aligned(rows), f"Model {self.versions}.", *(f"Note: {note}" for note in self.notes)]
        return "\n".join(lines + warning_lines(self.warnings))

    def _record(self) -> dict[str, object]:
        names = ("name", "assumed", "seed", "notes", "warnings")
        return {**self.versions.to_dict(), **{name: getattr(self, name) for name in names}}

    def to_dict(self) -> dict[str, object]:
        """What ``--json`` prints."""
        return self._record() | {
            name: getattr(self, name).tolist() for name in ("masses", "semimajor_axes", "probability")
        }

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write ``completeness.fits`` into a folder."""
        with folder_lock(Path(folder)):
            refuse_to_replace(Path(folder) / MAP_FILE, overwrite)
            self.write(Path(folder) / MAP_FILE)
        return Path(folder)

    def write(self, path: Path) -> None:
        from astropy.io import fits

        primary = fits.PrimaryHDU(self.probability.astype("f4"))
        primary.header.update(CTFORMAT=FORMAT_VERSION, CREATOR=f"cooltrack {self.versions.package_version}")
        primary.header.update(MODEL=ascii(self.versions.model)[1:-1], MODELVER=self.versions.model_version)
        record = np.frombuffer(json.dumps(self._record() | {"digest": self.digest}).encode(), "u1")
        planes = {
            "MASS": self.masses,
            "SEMIMAJOR_AXIS": self.semimajor_axes,
            "COMMON": self.at_common_errors,
            "RECORD": record,
        }
        images = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
        images[0].header["BUNIT"], images[1].header["BUNIT"] = "jupiterMass", "AU"
        with replacing(path) as scratch:
            fits.HDUList([primary, *images]).writeto(scratch)


def load_completeness(path: PathLike) -> Completeness:
    """A map that was saved: its file, or its folder."""
    from astropy.io import fits

    file = opened(Path(path) / MAP_FILE if Path(path).is_dir() else path)
    with reading_as("a completeness map", file), file.open() as stream, fits.open(stream) as units:
        if "CTFORMAT" not in units[0].header:
            raise InputError(f"{file} is not a map that cooltrack completeness wrote.")
        refuse_newer(Path(file.name), int(units[0].header["CTFORMAT"]), FORMAT_VERSION)
        record = json.loads(units["RECORD"].data.tobytes())
        return Completeness(
            masses=np.array(units["MASS"].data, float),
            semimajor_axes=np.array(units["SEMIMAJOR_AXIS"].data, float),
            probability=np.array(units[0].data, float),
            at_common_errors=np.array(units["COMMON"].data, "f4"),
            versions=Versions(*(record.pop(key) for key in ("model", "model_version", "package_version"))),
            **record,
        )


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
    companion = unseen.companion
    age, bands = (
        companion.own("age").prior.described("age").partition(" (")[0],
        " and ".join(dict.fromkeys(unseen.labels)),
    )
    return f"in {bands}, for an age of {age} and s0 = {companion.start.prior.text}"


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
    reading = ContrastOptions(contrast_scale=contrast_scale, column=column, columns=columns, pixel_scale=pixel_scale)
    searches = reading.searches(contrast, unseen.bands, unseen.labels, host_mag, unseen.median_distance)
    values, star = prior_values(unseen.companion, _DRAWS, seed, 1)
    planets = unseen.planets(values, seed, mass) if errors else unseen.planets(values.on_the_track, None, mass)
    if np.isnan(planets.mags).all() and planets.too_hot.any():
        raise InputError(f"{loaded.name} has no planet of these masses at this age.")
    depths = _depths(searches, _turns(epochs, host_mass, axes, len(searches)), planets, axes, orbit, star[:, 0], seed)
    weights, shared = np.ones((1 + len(HERMITE_NODES) ** 2, _DRAWS), "f4"), loaded.description.shared_errors
    if shared and errors:
        shares = [shared[name] for name in COMMON_ERRORS]
        weights[1:] = weights_on_the_lattice(values.errors[:2], shares, shared["common"], HERMITE_NODES)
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
    announce(findings := list(input_warnings(searches)))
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
