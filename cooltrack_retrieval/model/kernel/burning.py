"""The entropy of a planet that burns deuterium after a cool start."""

import math
from typing import NamedTuple

from ...units import Array
from ..burning import COLD_FADE, HEAVY_FADE, HOT_FADE, LIGHT_FADE, mass_coordinate, start_coordinate
from .compilation import inlined
from .lookup import FIRST_ROW, Axes, Four, lanes_at, locate
from .records import EngineRecord

_mass_coordinate, _start_coordinate = inlined(mass_coordinate), inlined(start_coordinate)
_LIGHT_LOW, _LIGHT_HIGH, _HEAVY_LOW, _HEAVY_HIGH = (math.log(mass) for mass in (*LIGHT_FADE, *HEAVY_FADE))
_COLD_LOW, _COLD_HIGH = COLD_FADE


class Ignition(NamedTuple):
    """A planet's row and stretched start in the tables, which have a ``share`` of the say against the plain clock."""

    share: float
    row: int
    along_mass: Four
    start: float


class Flash(NamedTuple):
    """Where a planet lies in the table ``burning``, and when and how sharply it flashes."""

    share: float
    at: int
    along_mass: Four
    along_start: Four
    time: float  # Myr
    sharpness: float  # 1 / Myr


@inlined
def no_ignition() -> Ignition:
    return Ignition(0.0, 0, FIRST_ROW, 0.0)


@inlined
def no_flash() -> Flash:
    return Flash(0.0, 0, FIRST_ROW, FIRST_ROW, 0.0, 0.0)


@inlined
def smooth_step(t: float) -> float:
    """0 up to 0 and 1 from 1, with two continuous derivatives."""
    if t >= 1.0:
        return 1.0
    return t * t * t * (10.0 + t * (6.0 * t - 15.0)) if t > 0.0 else 0.0


@inlined
def _fade(value: float, none: float, full: float) -> float:
    return smooth_step((value - none) * (1.0 / (full - none)))


@inlined
def may_burn(engine: EngineRecord, ln_mass: float) -> bool:
    return engine.burns > 0 and _LIGHT_LOW < ln_mass < _HEAVY_HIGH


@inlined
def ignition_at(engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, s0: float) -> Ignition:
    if not may_burn(engine, ln_mass):
        return no_ignition()
    at_x, along_x = locate(engine.ignition.x, _mass_coordinate(ln_mass))
    ignition, hottest, _, _ = lanes_at(engine.ignition, data, at_x, along_x, FIRST_ROW, axes)
    share = _fade(hottest - s0, 0.0, HOT_FADE) * _fade(s0 - ignition, _COLD_LOW, _COLD_HIGH)
    share *= _fade(ln_mass, _LIGHT_LOW, _LIGHT_HIGH) * _fade(ln_mass, _HEAVY_HIGH, _HEAVY_LOW)
    return Ignition(share, at_x // 2, along_x, _start_coordinate(s0 - ignition))


@inlined
def flash_after(engine: EngineRecord, data: Array, axes: Axes, ignition: Ignition) -> Flash:
    """All of the burning that does not depend on age."""
    share, row, along_x, y = ignition
    if share == 0.0:
        return no_flash()
    # The three tables have the same knots, so that only their strides differ.
    column, along_y = locate(engine.stretched_start, y)
    flash, burning = engine.flash, engine.burning
    time, sharpness, _, _ = lanes_at(flash, data, row * flash.x.stride + column * 2, along_x, along_y, axes)
    at = row * burning.x.stride + column * burning.y.stride
    return Flash(share, at, along_x, along_y, time**8, sharpness**8)


@inlined
def phase_at(flash: Flash, age: float, ln_pace: float) -> float:
    if flash.share == 0.0:
        return 0.0
    widths = ((age * math.exp(ln_pace) if ln_pace else age) - flash.time) * flash.sharpness
    return math.copysign(math.log(abs(widths) + math.sqrt(widths * widths + 1.0)), widths)  # a quicker asinh


@inlined
def entropy_at(engine: EngineRecord, data: Array, axes: Axes, flash: Flash, phase: float) -> float:
    if flash.share == 0.0:
        return 0.0
    lane, weights = locate(engine.phase, min(max(phase, engine.phase.low), engine.phase.high))
    lanes = lanes_at(engine.burning, data, flash.at + lane, flash.along_mass, flash.along_start, axes)
    entropy = (weights[0] * lanes[0] + weights[1] * lanes[1]) + (weights[2] * lanes[2] + weights[3] * lanes[3])
    return max(entropy, engine.start.y.low)
