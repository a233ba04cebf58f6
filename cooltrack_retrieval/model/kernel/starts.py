"""From a start, however it is given, to the entropy at birth and the head start on the cooling clock."""

import math
from typing import NamedTuple

from ...units import Array
from ..formation import (
    COLD_LEVEL_FROM,
    HEAVY_FADE,
    LEAVES_ACCRETION,
    LIGHT_FADE,
    ON_THE_TRACK,
    STAND_IN_FADE,
    START_OFFSET,
    Kind,
)
from .burning import Flash, Ignition, flash_after, ignition_at, no_flash, no_ignition, smooth_step
from .compilation import helper, inlined
from .lookup import Axes, look_up
from .records import CubicRecord, EngineRecord

_LIGHT_LOW, _LIGHT_HIGH, _HEAVY_LOW, _HEAVY_HIGH = (math.log(mass) for mass in (*LIGHT_FADE, *HEAVY_FADE))
_STAND_IN_LOW, _STAND_IN_HIGH = (math.log(mass) for mass in STAND_IN_FADE)
_LEVEL, _ROUNDING = math.log(COLD_LEVEL_FROM), 0.04


class Formed(NamedTuple):
    """An S0 that is a share ``native`` of the way to the track's ``own``. All are NaN if there is no such start."""

    s0: float
    native: float
    own: float


class Birth(NamedTuple):
    """``u0`` is NaN if there is no such start, and 0 where the flash has all the say. A native ``s0`` is NaN."""

    s0: float
    u0: float
    flash: Flash


@inlined
def not_formed() -> Formed:
    return Formed(math.nan, math.nan, math.nan)


@inlined
def no_birth() -> Birth:
    return Birth(math.nan, math.nan, no_flash())


@helper
def own_start(engine: EngineRecord, data: Array, ln_mass: float, axes: Axes) -> float:
    """The entropy that the track itself starts with."""
    return look_up(engine.entropy, data, ln_mass, engine.entropy.y.low, 0, axes)[1]


@inlined
def _head_start(engine: EngineRecord, data: Array, ln_mass: float, s0: float, axes: Axes) -> float:
    return math.exp(look_up(engine.start, data, ln_mass, s0, 0, axes)[0]) - START_OFFSET


@inlined
def _cubic(c: CubicRecord, x: float) -> float:
    return c.c0 + x * (c.c1 + x * (c.c2 + x * c.c3))


@inlined
def _levelled(ln_mass: float) -> float:
    """The lesser of ln M and that from which the cold bound is level, with the corner rounded."""
    near = max(_ROUNDING - abs(ln_mass - _LEVEL), 0.0)
    return min(ln_mass, _LEVEL) - near * near * (0.25 / _ROUNDING)


@inlined
def _way_to_native(engine: EngineRecord, ln_mass: float) -> float:
    """0 or less where the formation bounds hold as they are, and 1 or more where every start is native."""
    if engine.burns:
        heavy = (ln_mass - _HEAVY_LOW) * (1 / (_HEAVY_HIGH - _HEAVY_LOW))
        return max(heavy, (_LIGHT_HIGH - ln_mass) * (1 / (_LIGHT_HIGH - _LIGHT_LOW)))
    # Squared, as the populations' cold bound does not begin to rise before about 16 M_J.
    return (max(ln_mass - _STAND_IN_LOW, 0.0) / (_STAND_IN_HIGH - _STAND_IN_LOW)) ** 2


@inlined
def _fraction_at(s0: float, cold: float, knee: float, track: float) -> float:
    """The inverse of `_towards_the_track`, for an S0 between the cold bound and the track's."""
    if s0 <= knee:
        return LEAVES_ACCRETION * (s0 - cold) / max(knee - cold, 1e-12)
    return LEAVES_ACCRETION + (ON_THE_TRACK - LEAVES_ACCRETION) * (s0 - knee) / (track - knee)


@inlined
def _towards_the_track(fraction: float, bounds: Formed, cold: float, low: float, high: float) -> Formed:
    """``bounds`` is the hot bound of core accretion. A cut leaves what is left of the fractions evenly likely."""
    knee = cold + LEAVES_ACCRETION * (bounds.s0 - cold)
    track = max(bounds.own, knee + 1e-6)
    if low > track or high < cold:
        return not_formed()
    first = _fraction_at(low, cold, knee, track) if low > cold else 0.0
    last = _fraction_at(high, cold, knee, track) if high < track else 1.0
    fraction = first + fraction * (last - first)
    if fraction <= LEAVES_ACCRETION:
        return Formed(cold + fraction * (bounds.s0 - cold), bounds.native, bounds.own)
    way = (fraction - LEAVES_ACCRETION) * (1 / (ON_THE_TRACK - LEAVES_ACCRETION))
    if way >= 1.0:
        return Formed(track, 1.0, bounds.own)
    return Formed(knee + way * (track - knee), bounds.native + way * (1.0 - bounds.native), bounds.own)


@inlined
def formed(
    engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, kind: int, value: float, low: float, high: float
) -> Formed:
    """A start as an entropy. ``low`` and ``high`` narrow the bounds that a fraction runs between."""
    if kind == Kind.NATIVE:
        return Formed(math.nan, 1.0, math.nan)
    s0, blend, own = value, 0.0, 0.0
    if kind != Kind.ENTROPY:
        if not (0.0 <= value <= 1.0 and ln_mass >= engine.formation_low):
            return not_formed()
        cold, hot = _cubic(engine.cold, _levelled(ln_mass) if engine.burns else ln_mass), _cubic(engine.hot, ln_mass)
        t = _way_to_native(engine, ln_mass)
        may_rise = kind == Kind.FRACTION and (value > LEAVES_ACCRETION or low > -math.inf or high < math.inf)
        if t > 0.0 or may_rise:
            own = own_start(engine, data, ln_mass, axes)
        if t > 0.0:
            if t >= 1.0:
                return Formed(own, 1.0, own) if low <= own <= high else not_formed()
            blend = smooth_step(t)
            cold, hot = cold + blend * (own - cold), hot + blend * (own - hot)
        if may_rise:
            s0, blend, own = _towards_the_track(value, Formed(hot, blend, own), cold, low, high)
            if blend == 1.0:
                return Formed(s0, blend, own)
        else:
            cold, hot = max(cold, low), min(hot, high)
            s0 = cold + value * (hot - cold) if cold <= hot else math.nan
    return Formed(s0, blend, own) if engine.start.y.low <= s0 <= engine.start.y.high else not_formed()


@inlined
def birth_with(
    engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, start: Formed, ignition: Ignition
) -> Birth:
    s0, native, own = start
    if not native < 1.0:
        return Birth(s0, 0.0, no_flash()) if native == 1.0 else no_birth()
    u0 = 0.0
    if ignition.share < 1.0:
        u0 = _head_start(engine, data, ln_mass, s0, axes)
        if native > 0.0:
            # The little that is left of u0 at the track's own entropy fades, so as to meet `native` exactly.
            u0 -= native * _head_start(engine, data, ln_mass, own, axes)
    return Birth(s0, max(u0, 0.0), flash_after(engine, data, axes, ignition))


@inlined
def birth(engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, start: Formed) -> Birth:
    """All that a start decides."""
    ignition = ignition_at(engine, data, ln_mass, axes, start.s0) if start.native < 1.0 else no_ignition()
    return birth_with(engine, data, ln_mass, axes, start, ignition)
