"""The evolution's errors as parameters of a fit. Each is a deviate: an error in units of its width."""

import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto

from ..model.evolution_errors import ERRORS, Deviate
from ..model.model import Model
from ..priors.assembly import Prior
from ..priors.distributions import Normal
from ..text import Key
from .parameters import Parameter, Parameters
from .target import CompanionInputs, Target

_SUFFIX = "_deviate"
_ANY_DEVIATE = re.compile(rf"((.*_)?({'|'.join(ERRORS)})|extra_band_\d+){_SUFFIX}")
_SHARED = ("clock", "mass")
# Parameters, each with its weight in one error of one body.
Terms = list[tuple[Parameter, float]]


class Sharing(Enum):
    """Who shares the normal part of an error. The two bodies of a pair always do."""

    SYSTEM = auto()
    BLOCK = auto()  # the same, with the shared parameters first in the vector
    NONE = auto()


def is_deviate(key: str) -> bool:
    """Return whether a parameter is one of the model's errors."""
    return _ANY_DEVIATE.fullmatch(Key.of(key).name) is not None


def band_deviate(index: int) -> str:
    """Return the name of the deviate that gives one of a user's ``extra_bands`` its scatter."""
    return f"extra_band_{index + 1}{_SUFFIX}"


def band_deviates_of(model: Model, target: Target) -> Iterator[Parameter]:
    """Yield a standard normal for each extra band of each companion, if the model's atmosphere has a scatter."""
    if target.extra is not None and model.atmosphere.scatter:
        prior = Prior("the model's error", distribution=Normal(0, 1), is_default=True)
        for companion in target.companions:
            yield from (Parameter(band_deviate(at), companion.label, prior) for at in range(len(target.extra.bands)))


def _deviate(name: str, owner: str, shared: float) -> Parameter:
    distribution = Normal(0, 1) if shared == 1 else Deviate.of(name.rpartition("_")[2], shared)
    return Parameter(name + _SUFFIX, owner, Prior("the model's error", distribution=distribution, is_default=True))


def deviates_of(model: Model, companions: Sequence[CompanionInputs], sharing: Sharing) -> Iterator[Parameter]:
    """Return the deviates of a fit. A lone body has three, each the sum of the shared part and its own."""
    shares = model.description.shared_errors
    if not shares:
        return
    together = sharing != Sharing.NONE and any(companion.label for companion in companions)
    if together:
        yield from (_deviate(f"shared_{name}", "", 1) for name in _SHARED)
    for companion in companions:
        label, is_pair = companion.label, companion.mass_ratio is not None
        if not (together or is_pair):
            yield from (_deviate(name, label, shares.get(name, 0)) for name in ERRORS)
            continue
        if not together:
            yield from (_deviate(f"shared_{name}", label, 1) for name in _SHARED)
        for body in ("", "secondary_") if is_pair else ("",):
            yield from (_deviate(f"{body}own_{name}" if name in _SHARED else body + name, label, 0) for name in ERRORS)


def terms_of(model: Model, parameters: Parameters, label: str, is_secondary: bool) -> list[Terms]:
    """Return the parameters and weights that sum to each of a body's `ERRORS`, if the fit has deviates."""
    body, found = "secondary_" if is_secondary else "", []
    for name in ERRORS:
        share = model.description.shared_errors.get(name, 0.0)
        weights = {body + name: 1.0, f"shared_{name}": share, f"{body}own_{name}": Deviate(share).own}
        found.append([(p, weight) for key, weight in weights.items() if (p := parameters.find(key + _SUFFIX, label))])
    return found if all(found) else []
