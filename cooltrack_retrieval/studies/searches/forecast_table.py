"""`Forecast`, as it is shown and saved."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...files import PathLike, save_record
from ...model.bands import Band
from ...model.kernel import NO_LIGHT
from ...results.checks.findings import Finding
from ...results.estimates import Estimate, estimate_of, tabulated
from ...results.magnitudes import HEADINGS, band_estimates, magnitude_estimate, shown, too_cold_note
from ...results.summary import warning_lines
from ...shown import Shown
from ...text import aligned
from ...units import Array
from ...versions import Versions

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
