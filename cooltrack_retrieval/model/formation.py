"""How a planet starts: the formation bounds and the named starts."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..files import prior_library
from ..units import Array, plain

# Between these masses the bounds give way to the track's own start: where cores matter, and among brown dwarfs.
LIGHT_FADE, HEAVY_FADE = (0.3, 0.5), (20.0, 30.0)
# Above this mass the populations' cold bound rises only by burning deuterium, which the model does itself.
COLD_LEVEL_FROM = 13.0
# In a model that does not burn deuterium, an earlier rise of the bounds stands in for it.
STAND_IN_FADE = (13.0, 20.0)
# Up to the first of these fractions a start is core accretion's. From the second it is the published track's.
LEAVES_ACCRETION, ON_THE_TRACK = 2 / 3, 5 / 6
# A start this much colder than the track's own has u0 of 1 kyr; the table holds ln(u0 + this).
START_OFFSET = 1e-3


class Kind(IntEnum):
    """What the number that describes a start means."""

    NATIVE = 0
    ENTROPY = 1
    ACCRETION = 2  # 0 at core accretion's cold bound, and 1 at its hot one
    FRACTION = 3  # the same up to 2/3, from where it rises to the published track


@dataclass(frozen=True)
class Start:
    """A start, or an array of them. ``cut`` narrows the bounds that a fraction runs between."""

    kind: Kind
    value: Array
    cut: tuple[float, float] = (-np.inf, np.inf)


NATIVE = Start(Kind.NATIVE, np.zeros(()))
NAMED_STARTS = {
    "cold": Start(Kind.FRACTION, np.array(0.0)),
    "warm": Start(Kind.FRACTION, np.array(0.5)),
    "hot": Start(Kind.FRACTION, np.array(1.0)),
    "hot-accretion": Start(Kind.ACCRETION, np.array(1.0)),
    "native": NATIVE,
}


def single_start(s0: object, s0_fraction: object, has_entropy: bool, model_name: str) -> Start:
    """The start that the arguments of a single prediction stand for."""
    if s0_fraction is not None:
        if s0 is not None:
            raise InputError("Give s0 or s0_fraction, not both.")
        start = Start(Kind.FRACTION, plain(s0_fraction, "s0_fraction"))
    elif s0 is None or isinstance(s0, str):
        name = ("hot" if has_entropy else "native") if s0 is None else s0.strip().lower()
        if name not in NAMED_STARTS:
            raise unknown("start for one prediction, which also takes a number,", s0, NAMED_STARTS)
        start = NAMED_STARTS[name]
    else:
        start = Start(Kind.ENTROPY, plain(s0, "s0"))
    check_start(start.kind, has_entropy, model_name)
    return start


def check_start(kind: Kind, has_entropy: bool, model_name: str) -> None:
    """Refuse a start that the model cannot give."""
    if kind != Kind.NATIVE and not has_entropy:
        raise InputError(
            f"The model {model_name} has no entropy scale, as its planets have cores: s0 can only be 'native'."
        )


def masses_with_starts(burns: bool) -> tuple[float, float]:
    """Outside these, every named start is the track's own."""
    return (LIGHT_FADE[0], HEAVY_FADE[1]) if burns else (0.0, STAND_IN_FADE[1])


def formation_bounds() -> dict[str, Any]:
    """``cold`` and ``hot`` as cubic coefficients in ln M, and the ``lowest_mass`` that they hold for."""
    return prior_library("formation")
