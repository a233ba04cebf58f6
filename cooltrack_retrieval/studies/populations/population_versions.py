"""The versions that the fits of a population were made with, and what must be said of them."""

from collections.abc import Iterator

from ...model.catalogue import SHIPPED
from ...model.model import Model
from ...results.checks.findings import Finding
from ...results.result import Result
from ...versions import Versions, mixed_versions


class PopulationVersions:
    """``counts`` are the numbers of fits."""

    def __init__(self) -> None:
        self.counts: dict[Versions, int] = {}
        self._examples: dict[Versions, str] = {}
        self._today: dict[Versions, Model] = {}
        self._corrected: set[Versions] = set()

    def add(self, name: str, result: Result) -> None:
        made = result.versions
        self.counts[made] = self.counts.get(made, 0) + 1
        self._examples.setdefault(made, name)
        # A user's own model may be gone, and is not needed without a detection limit.
        if made not in self._today and not result.details["model_file"] and made.model in SHIPPED:
            self._today[made] = result.fitted_model()

    def model_for_selection(self, result: Result) -> Model:
        """The fit's model as it is today."""
        if result.versions not in self._today:
            self._today[result.versions] = result.fitted_model()
        self._corrected.add(result.versions)
        return self._today[result.versions]

    def _which(self, made: Versions) -> str:
        others = self.counts[made] - 1
        return f"{self._examples[made]} and {others} more" if others else self._examples[made]

    def findings(self) -> Iterator[Finding]:
        if mixed := mixed_versions({made: self._which(made) for made in self.counts}):
            yield Finding(code="version", message=f"{mixed} Retrieval.from_result makes a fit again, on today's.")

    def notes(self) -> list[str]:
        notes = []
        if len(models := dict.fromkeys(made.model for made in self.counts)) > 1:
            notes.append(f"The fits are on different models: {', '.join(models)}.")
        for made, model in self._today.items():
            if (today := Versions(model.name, model.version)) != made:
                use = "The odds are those of the stored samples"
                use += ", and the chance of detection is today's." if made in self._corrected else "."
                notes.append(f"{self._which(made)}: fitted on {made}, and today there is {today}. {use}")
        return notes
