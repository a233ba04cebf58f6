"""From a planet's parameters to its state, for one planet or a block of them."""

from collections.abc import MutableSequence, Sequence
from typing import NamedTuple

from ...units import Array
from .burning import entropy_at, no_ignition, phase_at
from .compilation import inlined
from .cooling import State, clock_on_track, state_at, state_on_clock
from .intrinsics import block_of
from .layout import Status
from .lookup import Axes
from .records import EngineRecord
from .starts import Formed, birth, birth_with, ignition_of, no_birth


class Planet(NamedTuple):
    """``status``, ``ln_mass`` and ``axes`` are from `cooling.place`. Unless that is valid, there is no ``start``."""

    status: Status
    mass: float
    ln_mass: float
    axes: Axes
    t_irr: float
    age: float
    start: Formed


@inlined
def state_of(engine: EngineRecord, data: Array, planet: Planet) -> State:
    """The status, ln T, ln R and errors of a planet."""
    status, _, ln_mass, axes, t_irr, age, start = planet
    if status != Status.VALID:
        return State(status, 0.0, 0.0, 0.0, 0.0, 0.0)
    return state_at(engine, data, ln_mass, axes, t_irr, birth(engine, data, ln_mass, axes, start), age)


@inlined
def states_of(
    engine: EngineRecord, data: Array, planets: Sequence[Planet], count: int, states: MutableSequence[State]
) -> None:
    """`state_of` the first ``count`` of a block of planets.

    Each look-up waits for the one before. With a short loop for each, the processor overlaps those of several planets.
    """
    ignitions, births = block_of(no_ignition()), block_of(no_birth())
    phases, entropies, clocks = block_of(0.0), block_of(0.0), block_of((Status.VALID, 0.0))
    for k in range(count):
        ignitions[k] = ignition_of(engine, data, planets[k].ln_mass, planets[k].axes, planets[k].start)
    for k in range(count):
        births[k] = birth_with(engine, data, planets[k].ln_mass, planets[k].axes, planets[k].start, ignitions[k])
    for k in range(count):
        phases[k] = phase_at(births[k].flash, planets[k].age)
    for k in range(count):
        entropies[k] = entropy_at(engine, data, planets[k].axes, births[k].flash, phases[k])
    for k in range(count):
        placed, _, ln_mass, axes, t_irr, age, _ = planets[k]
        status, clock = clock_on_track(engine, data, ln_mass, axes, t_irr, births[k], age, entropies[k])
        clocks[k] = (status if placed == Status.VALID else placed), clock
    for k in range(count):
        status, clock = clocks[k]
        states[k] = state_on_clock(engine, data, planets[k].ln_mass, planets[k].axes, status, clock)
