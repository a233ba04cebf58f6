"""`MassLimits`, as they are shown and saved."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import __version__
from ...files import PathLike, folder_lock, refuse_to_replace, replacing, write_text
from ...results.checks.findings import Finding
from ...results.summary import warning_lines
from ...shown import Shown
from ...text import aligned, as_cell
from ...units import Array
from ...versions import Versions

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
