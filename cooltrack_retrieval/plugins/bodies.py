"""The evolution model's own errors, as the plugins take them from another code's parameters."""

import warnings
from collections.abc import Mapping

from ..errors import CoolTrackWarning, InputError
from ..model.evolution_errors import ERRORS
from ..model.model import Model
from ..units import Array, plain

DEVIATES = tuple(f"{error}_deviate" for error in ERRORS)


def deviates_in(model: Model, given: Mapping[str, object]) -> list[Array]:
    """Return the clock, mass and radius deviates in ``given``, with 0 for a missing one; or [] if all are."""
    if not (named := [name for name in DEVIATES if name in given]):
        return []
    if not model.description.shared_errors:
        raise InputError(f"{model.name} has no error of its own, so it takes no {named[0]}. consensus has.")
    return [plain(given.get(name, 0.0), name) for name in DEVIATES]


def bare_tracks_message(model: Model, remedy: str) -> str:
    """Return the warning for a retrieval that leaves out the model's errors, ending with ``remedy``."""
    return (
        f"The body lies exactly on the tracks of {model.name}, which leaves out that model's own error: "
        f"about 15% in a planet's mass, and 10% in its radius. So the errors will be far too small. {remedy}"
    )


def warn_of_bare_tracks(model: Model, remedy: str) -> None:
    """Warn that a retrieval leaves out the model's errors. ``remedy`` says how to include them."""
    warnings.warn(bare_tracks_message(model, remedy), CoolTrackWarning, stacklevel=3)
