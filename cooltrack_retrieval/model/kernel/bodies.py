"""The evolution: from parameters to bodies, a block at a time. Predictions and the likelihood both call it.

Each look-up waits for the one before. With a short loop for each, the processor overlaps those of several bodies.
"""

import math
from collections.abc import MutableSequence, Sequence
from functools import cache, partial
from typing import NamedTuple

import numba
import numpy as np

from ...units import Array
from .burning import entropy_at, ignition_at, may_burn, no_ignition, phase_at
from .compilation import code_address, entry_point, helper, inlined
from .cooling import clock_on_track, isolated_clock, place, too_faint
from .intrinsics import block_of, call_at
from .layout import Status
from .lookup import Axes, continued, lanes_at, locate, look_up
from .records import ENGINE, EngineRecord
from .starts import Birth, Formed, birth_with, formed, no_birth, not_formed

Errors = tuple[float, float, float]  # of the clock, the mass and the radius
_LEAST_OWN_SHARE = 0.02  # of a table's luminosity, where the lag's own error could leave none
Start = tuple[int, float, float]  # its kind and its cut


class Parameters(NamedTuple):
    """Those of one body. ``errors`` are in units of their widths. Unless ``status`` is valid, it has no ``start``."""

    status: Status
    mass: float
    ln_mass: float
    axes: Axes
    t_irr: float
    age: float
    start: Formed
    errors: Errors


class Body(NamedTuple):
    """Unless ``status`` is valid, the rest means nothing but ``dark``: that it is too faint for the tracks.

    ``clock`` is where it is on its own track, and the last two are where the tracks were read. The errors are the
    surrogate's, which remain only if the body has none of its own.
    """

    status: Status
    dark: int
    ln_mass: float
    axes: Axes
    ln_t_int: float
    ln_t_eff: float
    ln_radius: float
    log_l_error: float
    ln_radius_error: float
    clock: float
    read_ln_mass: float
    read_clock: float


class _Reading(NamedTuple):
    """The mass at which the tracks are read, the logarithm of the clock's pace, and the S0 that burning starts from."""

    ln_mass: float
    ln_pace: float
    s0: float


@inlined
def no_parameters() -> Parameters:
    return Parameters(Status.MASS, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0, 0.0, not_formed(), (0.0, 0.0, 0.0))


@inlined
def no_body(status: Status, dark: bool) -> Body:
    return Body(status, int(dark), 0.0, (0.0, 0.0, 0.0), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def parameters_of(
    engine: EngineRecord,
    data: Array,
    mass: float,
    age: float,
    start: Start,
    s0: float,
    t_irr: float,
    values: Axes,
    errors: Errors,
) -> Parameters:
    """``s0`` is the number that goes with that kind of start, and ``values`` are those of the further axes."""
    status, ln_mass, axes = place(engine, mass, t_irr, values)
    kind, low, high = start
    born = formed(engine, data, ln_mass, axes, kind, s0, low, high) if status == Status.VALID else not_formed()
    return Parameters(status, mass, ln_mass, axes, t_irr, age, born, errors)


@inlined
def _tabulated(engine: EngineRecord, ln_mass: float) -> float:
    return min(max(ln_mass, engine.evolution.x.low), engine.evolution.x.high)


@helper
def _isolated_clocks(
    engine: EngineRecord,
    data: Array,
    given: Sequence[Parameters],
    readings: Sequence[_Reading],
    count: int,
    births: MutableSequence[Birth],
    clocks: MutableSequence[float],
) -> None:
    ignitions, phases, entropies = block_of(no_ignition()), block_of(0.0), block_of(0.0)
    for k in range(count):
        ignitions[k] = no_ignition()
        if given[k].start.native < 1.0:
            ignitions[k] = ignition_at(engine, data, readings[k].ln_mass, given[k].axes, readings[k].s0)
    for k in range(count):
        ln_mass = _tabulated(engine, readings[k].ln_mass)
        births[k] = birth_with(engine, data, ln_mass, given[k].axes, given[k].start, ignitions[k])
    for k in range(count):
        phases[k] = phase_at(births[k].flash, given[k].age, readings[k].ln_pace)
    for k in range(count):
        entropies[k] = entropy_at(engine, data, given[k].axes, births[k].flash, phases[k])
    for k in range(count):
        ln_mass, ln_pace, _ = readings[k]
        clocks[k] = isolated_clock(engine, data, ln_mass, given[k].axes, births[k], given[k].age, entropies[k], ln_pace)


@inlined
def _misread(engine: EngineRecord, data: Array, own: Parameters, ln_mass: float, ln_pace: float) -> _Reading:
    """Where deuterium burns, a head start is an entropy: so the pace of the clock moves S0 along the track."""
    s0, table = own.start.s0, engine.entropy
    if own.start.native < 1.0 and may_burn(engine, ln_mass):
        clock = look_up(engine.start, data, ln_mass, s0, 0, own.axes)[0]
        at_x, along_x = locate(table.x, ln_mass)
        at_y, along_y = locate(table.y, min(max(clock + ln_pace, table.y.low), table.y.high))
        s0 += lanes_at(table, data, at_x + at_y, along_x, along_y, own.axes)[0]
        at_y, along_y = locate(table.y, min(max(clock, table.y.low), table.y.high))
        s0 -= lanes_at(table, data, at_x + at_y, along_x, along_y, own.axes)[0]
    return _Reading(ln_mass, ln_pace, s0)


@helper
def _in_starlight(
    engine: EngineRecord, data: Array, own: Parameters, absorbed: float, clock: float, ln_t: float
) -> tuple[float, float]:
    """ln T_int and ln T_eff. Starlight has the same share of a table's luminosity as it has on the body's own track."""
    on_track = look_up(engine.evolution, data, own.ln_mass, clock, 0, own.axes)[0]
    internal = math.exp(4.0 * ln_t) * max(1.0 - absorbed**4 * math.exp(-4.0 * on_track), _LEAST_OWN_SHARE)
    return 0.25 * math.log(internal), 0.25 * math.log(internal + own.t_irr**4)


@partial(entry_point, no_cpython_wrapper=True)
def _bodies_of(
    engine: EngineRecord,
    data: Array,
    given: Sequence[Parameters],
    count: int,
    with_errors: bool,
    bodies: MutableSequence[Body],
) -> None:
    readings, births, statuses = block_of(_Reading(0.0, 0.0, 0.0)), block_of(no_birth()), block_of(Status.VALID)
    isolated, clocks, misread, swellings = block_of(0.0), block_of(0.0), block_of(0.0), block_of(0.0)
    absorbed = block_of(0.0)
    for k in range(count):
        readings[k], swellings[k] = _Reading(given[k].ln_mass, 0.0, given[k].start.s0), 0.0
    _isolated_clocks(engine, data, given, readings, count, births, isolated)
    for k in range(count):
        status, _, ln_mass, axes, t_irr, age, _, _ = given[k]
        clock = 0.0
        if status == Status.VALID:
            status, clock, absorbed[k] = clock_on_track(engine, data, ln_mass, axes, t_irr, births[k], age, isolated[k])
        statuses[k], clocks[k] = status, clock
    if with_errors:
        for k in range(count):
            own = given[k]
            by_clock, by_mass, by_radius, _ = look_up(engine.widths, data, own.ln_mass, clocks[k], 0, own.axes)
            readings[k] = _Reading(own.ln_mass + by_mass * own.errors[1], by_clock * own.errors[0], own.start.s0)
            swellings[k] = by_radius * own.errors[2]
        for k in range(count):
            readings[k] = _misread(engine, data, given[k], readings[k].ln_mass, readings[k].ln_pace)
        _isolated_clocks(engine, data, given, readings, count, births, misread)
    for k in range(count):
        own, status, clock, ln_mass = given[k], statuses[k], clocks[k], readings[k].ln_mass
        if status != Status.VALID:
            bodies[k] = no_body(status, too_faint(engine, data, status, own.mass, own.age, own.axes))
            continue
        if with_errors:
            read, log_l_error, radius_error = clock + (misread[k] - isolated[k]), 0.0, 0.0
            ln_t, ln_radius, _, _ = continued(engine.evolution, data, ln_mass, read, own.axes)
            ln_t, ln_radius = ln_t - 0.5 * swellings[k], ln_radius + swellings[k]
        else:
            read = clock
            ln_t, ln_radius, log_l_error, radius_error = look_up(engine.evolution, data, ln_mass, clock, 0, own.axes)
        ln_t_int = ln_t_eff = ln_t
        if own.t_irr > 0.0:
            ln_t_int, ln_t_eff = _in_starlight(engine, data, own, absorbed[k], clock, ln_t)
        bodies[k] = Body(
            status, 0, own.ln_mass, own.axes, ln_t_int, ln_t_eff, ln_radius, log_l_error, radius_error, clock,
            ln_mass, read,
        )  # fmt: skip


@cache
def address_of_bodies() -> int:
    """That of the tracks' code, which is most of the kernel, and so is compiled once for all its callers."""
    three, kinds = (0.0, 0.0, 0.0), numba.types
    given = numba.typeof(Parameters(Status.MASS, 0.0, 0.0, three, 0.0, 0.0, Formed(*three), three))
    body = numba.typeof(Body(Status.MASS, 0, 0.0, three, *[0.0] * 8))
    engine, data = numba.from_dtype(ENGINE), kinds.float64[::1]
    return code_address(
        _bodies_of, (engine, data, kinds.CPointer(given), kinds.int64, kinds.boolean, kinds.CPointer(body))
    )


@inlined
def bodies_of(
    engine: EngineRecord,
    data: Array,
    given: Sequence[Parameters],
    count: int,
    with_errors: bool,
    bodies: MutableSequence[Body],
) -> None:
    """The first ``count`` of a block. Only their true masses and ages must lie on the tracks."""
    call_at(engine.bodies_code, (engine, data, given, np.int64(count), bool(with_errors), bodies))
