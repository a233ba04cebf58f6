"""How a planet starts, and where deuterium burning then matters. ``kernel/formation.hpp`` gives the entropies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from ..files import prior_library
from ..units import Array, plain
from .kernel import BOUNDS_HEAVY_FADE, BOUNDS_LIGHT_FADE, BOUNDS_STAND_IN_FADE, StartKind

TABLES = ("ignition", "flash", "burning")
# Below this mass in M_J a planet burns too little deuterium to show.
MATTERS_FROM = 11.5
# Between these, a table with few tracks, or a start that never burns, is far off.
SHAPES_TRACKS = (10.5, 21.0)


@dataclass(frozen=True)
class Start:
    """A start, or an array of them. ``cut`` narrows the bounds that a fraction runs between."""

    kind: StartKind
    value: Array
    cut: tuple[float, float] = (-np.inf, np.inf)


NATIVE = Start(StartKind.NATIVE, np.zeros(()))
NAMED_STARTS = {
    "cold": Start(StartKind.FRACTION, np.array(0.0)),
    "warm": Start(StartKind.FRACTION, np.array(0.5)),
    "hot": Start(StartKind.FRACTION, np.array(1.0)),
    "hot-accretion": Start(StartKind.ACCRETION, np.array(1.0)),
    "native": NATIVE,
}


def single_start(s0: object, s0_fraction: object, has_entropy: bool, model_name: str) -> Start:
    """Return the start that the arguments of a single prediction stand for."""
    if s0_fraction is not None:
        if s0 is not None:
            raise InputError("Give s0 or s0_fraction, not both.")
        start = Start(StartKind.FRACTION, plain(s0_fraction, "s0_fraction"))
    elif s0 is None or isinstance(s0, str):
        name = ("hot" if has_entropy else "native") if s0 is None else s0.strip().lower()
        if name not in NAMED_STARTS:
            raise unknown("start for one prediction, which also takes a number,", s0, NAMED_STARTS)
        start = NAMED_STARTS[name]
    else:
        start = Start(StartKind.ENTROPY, plain(s0, "s0"))
    check_start(start.kind, has_entropy, model_name)
    return start


def check_start(kind: StartKind, has_entropy: bool, model_name: str) -> None:
    """Refuse a start that the model cannot give."""
    if kind != StartKind.NATIVE and not has_entropy:
        raise InputError(
            f"The model {model_name} has no entropy scale, as its planets have cores: s0 can only be 'native'."
        )


def masses_with_starts(burns: bool) -> tuple[float, float]:
    """Return the range of masses in which starts differ. Outside it, every named start is the track's own."""
    return (BOUNDS_LIGHT_FADE[0], BOUNDS_HEAVY_FADE[1]) if burns else (0.0, BOUNDS_STAND_IN_FADE[1])


def formation_bounds() -> dict[str, Any]:
    """``cold`` and ``hot`` as cubic coefficients in ln M, and the ``lowest_mass`` that they hold for."""
    return prior_library("formation")
