"""The parsed data and priors of an object or a system, which do not depend on the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike

from ..model.bands import BandLike
from ..priors.assembly import Prior, StartPrior, Statement
from ..priors.notation import Quantity
from ..units import Array
from .observations import ObservedSpectrum, Photometry

# A user's own function of a `Prediction`, or in a system of one for each label, and of the parameters.
ExtraTerm = Callable[[Any, dict[str, Array]], ArrayLike]


@dataclass(frozen=True, kw_only=True, eq=False)
class CompanionInputs:
    """One companion's data and priors. None means not given, and ``label`` is empty for a single object."""

    label: str
    photometry: Photometry | None
    spectra: tuple[ObservedSpectrum, ...]
    bulk: Mapping[str, Quantity]  # log_l, radius and t_eff
    mass: Statement | None
    total_mass: Statement | None
    mass_ratio: Statement | None  # of an unresolved pair
    samples_total: bool  # whether the parameter is the total mass, and not the primary's
    start: StartPrior | None
    axes: Mapping[str, Statement]
    delay: Statement | None
    model_error: Statement | None
    a_v: Statement | None  # its own, in place of the system's
    disk_t_eff: Statement | None
    disk_radius: Statement | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Extra:
    """A user's own likelihood term, the priors of its parameters, and the bands that it needs predicted."""

    term: ExtraTerm
    parameters: Mapping[str, Prior]
    bands: tuple[BandLike, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """An object or a system, with its data and priors.

    ``inputs`` records the options as they were given, in types that JSON can hold. ``options`` has the data in place
    of their files, and so can rebuild the target.
    """

    name: str
    companions: tuple[CompanionInputs, ...]
    age: Statement
    parallax: Statement | None
    distance: Statement | None
    a_v: Statement | None  # of a system's line of sight
    extra: Extra | None
    inputs: Mapping[str, object] = field(default_factory=dict)
    options: Mapping[str, object] = field(default_factory=dict)

    @property
    def is_system(self) -> bool:
        return any(companion.label for companion in self.companions)

    def with_start(self, start: StartPrior) -> "Target":
        """Return a copy in which every companion has this prior on its start."""
        companions = tuple(replace(companion, start=start) for companion in self.companions)
        return replace(self, companions=companions, inputs={**self.inputs, "s0": start.prior.text})
