"""`Population`, as it is shown and saved."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import numpy as np

from ... import __version__
from ...files import PathLike, save_record
from ...results.checks.findings import Finding
from ...results.estimates import Estimate, estimate_of, interval
from ...results.summary import warning_lines
from ...shown import Shown
from ...text import aligned
from ...units import Array
from ...versions import Versions

FORMAT_VERSION = 1
SUMMARY_FILE = "population.json"
_SHOWN = 15


class Contribution(TypedDict):
    """An object's own odds; by how many ``bits`` it moves the shares; and whether its selection is corrected for."""

    name: str
    companions: int  # a system's odds are the mean of theirs
    hot: float
    warm: float
    cold: float
    bits: float
    corrected: bool


def _prior_share() -> Estimate:
    """Under a flat prior on three shares, each has the density 2 (1 - share)."""
    return estimate_of("", 1 - np.sqrt(np.linspace(0, 1, 1001)), "prior")


@dataclass(frozen=True, eq=False, repr=False)
class Population(Shown):
    """``samples`` and ``parameters`` hold the shares of ``hot``, ``warm`` and ``cold`` starts, which sum to 1."""

    samples: dict[str, Array]
    contributions: list[Contribution]
    warnings: list[Finding]
    seed: int
    versions: dict[Versions, int] = field(default_factory=dict)  # how many fits were made with each
    notes: list[str] = field(default_factory=list)

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        return {start: estimate_of(start, shares, "two-sided") for start, shares in self.samples.items()}

    def summary(self) -> str:
        """What ``cooltrack population`` prints."""
        hot, warm, cold = map(interval, self.parameters.values())
        count, ranked = len(self.contributions), sorted(self.contributions, key=lambda one: -one["bits"])
        objects = sum(one["companions"] for one in self.contributions)
        lines = [
            f"Of objects like the {objects} given, a share of {hot} started hot, {warm} warm and {cold} cold.",
            f"With no data each share would be {interval(_prior_share())}.",
            "Each object's own odds, and how much it moves the shares:",
        ]
        rows: list[tuple[str, ...]] = [("", "object", "hot", "warm", "cold", "bits", "selection")]
        for one in ranked[:_SHOWN]:
            numbers = (f"{x:.2f}" for x in (one["hot"], one["warm"], one["cold"], one["bits"]))
            name = one["name"] if one["companions"] == 1 else f"{one['name']}, mean of {one['companions']}"
            rows.append(("", name, *numbers, "corrected" if one["corrected"] else "not corrected"))
        lines.append(aligned(rows))
        if count > _SHOWN:
            lines.append(f"  The other {count - _SHOWN} move them less.")
        lines += [f"{fits} of the fits: model {made}." for made, fits in self.versions.items()]
        lines += [f"Combined by cooltrack {__version__}.", *(f"Note: {note}" for note in self.notes)]
        return "\n".join(lines + warning_lines(self.warnings))

    def to_dict(self) -> dict[str, object]:
        """What ``--json`` prints."""
        record = {name: getattr(self, name) for name in ("parameters", "contributions", "warnings", "notes", "seed")}
        versions = [made.to_dict() | {"fits": fits} for made, fits in self.versions.items()]
        return record | {"versions": versions, "package_version": __version__}

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write ``population.json`` into a folder."""
        return save_record(Path(folder) / SUMMARY_FILE, FORMAT_VERSION, self.to_dict(), overwrite)
