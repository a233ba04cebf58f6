"""`Completeness`, as it is shown, saved and loaded."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike, folder_lock, refuse_newer, refuse_to_replace, replacing
from ...io.tables.sources import opened, reading_as
from ...results.checks.findings import Finding
from ...results.summary import warning_lines
from ...shown import Shown
from ...text import aligned
from ...units import Array
from ...versions import Versions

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
