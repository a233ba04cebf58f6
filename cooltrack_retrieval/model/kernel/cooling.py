"""From mass, start and age to a place on the cooling clock.

u is the time since the highest entropy, and the tables' "clock" is ln(u + clock_offset).
"""

import math

from ...units import LN10, LOG_G_JUPITER, LOG_L_UNIT, Array
from ..irradiation import DEEPEST_STARLIGHT, MAX_FIRST_STARLIGHT_SHARE, MAX_STARLIGHT_SHARE
from .burning import entropy_at, phase_at
from .compilation import helper, inlined
from .intrinsics import entry
from .layout import Status
from .lookup import Axes, Four, lanes_at, locate, look_up
from .records import AxisRecord, EngineRecord, KnotsRecord, RangeRecord, TableRecord
from .starts import Birth

_FIRST_RATIO, _START_RATIO = 0.999 * MAX_FIRST_STARLIGHT_SHARE**0.25, 0.999 * MAX_STARLIGHT_SHARE**0.25


@inlined
def _within(limits: RangeRecord | AxisRecord, value: float) -> bool:
    return limits.low <= value <= limits.high


@inlined
def _coordinate(axis: AxisRecord, value: float) -> float:
    return math.log(value) if axis.logarithmic else value


@inlined
def place(engine: EngineRecord, mass: float, t_irr: float, values: Axes) -> tuple[Status, float, Axes]:
    """Check the static parameters, and turn them into ln M and the coordinates of the further axes."""
    if not _within(engine.mass, mass):
        return Status.MASS, 0.0, values
    if not _within(engine.t_irr, t_irr):
        return Status.IRRADIATION, 0.0, values
    if not engine.axis_count:
        return Status.VALID, math.log(mass), values
    a, b, c = values
    if not (_within(engine.axis_0, a) and _within(engine.axis_1, b) and _within(engine.axis_2, c)):
        return Status.AXIS, 0.0, values
    axes = _coordinate(engine.axis_0, a), _coordinate(engine.axis_1, b), _coordinate(engine.axis_2, c)
    return Status.VALID, math.log(mass), axes


@helper
def track_limits(engine: EngineRecord, data: Array, ln_mass: float, axes: Axes) -> Four:
    """The track's first and last clock and its scatters of ln S and ln tau, linear between mass nodes."""
    nodes = engine.nodes_at
    node = int(entry(data, engine.node_hints_at + int((ln_mass - engine.evolution.x.low) * engine.hint_scale)))
    while node < engine.node_count - 2 and ln_mass > entry(data, nodes + node + 1):
        node += 1
    share = (ln_mass - entry(data, nodes + node)) / (entry(data, nodes + node + 1) - entry(data, nodes + node))
    share = min(max(share, 0.0), 1.0)  # a mass may lie a rounding error past an end node
    return lanes_at(engine.limits, data, 4 * node, (1.0 - share, share, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0), axes)


@helper
def _starlight_share(
    engine: EngineRecord, data: Array, ln_mass: float, clock: float, t_irr: float, axes: Axes
) -> float:
    ln_t = look_up(engine.evolution, data, ln_mass, clock, 0, axes)[0]
    return (t_irr * math.exp(-ln_t)) ** 4


@helper
def _lag(
    table: TableRecord, knots: KnotsRecord, data: Array, ln_mass: float, clock: float, strength: float, axes: Axes
) -> float:
    lane, weights = locate(knots, strength)
    lanes = look_up(table, data, ln_mass, clock, lane, axes)
    per_strength = weights[0] * lanes[0] + weights[1] * lanes[1] + weights[2] * lanes[2] + weights[3] * lanes[3]
    return math.exp(strength * per_strength)


@helper
def _absorbed(
    engine: EngineRecord, data: Array, ln_mass: float, u0: float, age: float, t_irr: float, axes: Axes
) -> float:
    """The part of T_irr that reaches the interior. The first two bounds are those within which the lag is tabulated."""
    span, absorbed = engine.evolution.y, t_irr
    bounds = ((0.0, _FIRST_RATIO), (u0, _START_RATIO), (u0 + age, DEEPEST_STARLIGHT))
    for index in range(3):
        clock = min(max(math.log(bounds[index][0] + engine.clock_offset), span.low), span.high)
        absorbed = min(
            absorbed, bounds[index][1] * math.exp(look_up(engine.evolution, data, ln_mass, clock, 0, axes)[0])
        )
    return absorbed


@helper
def _irradiated_time(
    engine: EngineRecord, data: Array, ln_mass: float, u0: float, age: float, t_irr: float, axes: Axes
) -> tuple[Status, float]:
    """The u of the isolated planet with the same structure, when time runs slower by T_eff^4 / T_int^4."""
    span, is_bounded = engine.evolution.y, engine.keeps_warm_from < math.inf
    if _starlight_share(engine, data, ln_mass, span.low, t_irr, axes) > MAX_FIRST_STARLIGHT_SHARE:
        return Status.IRRADIATION, 0.0
    elapsed = age
    if u0 > 0.0:
        clock = max(math.log(u0 + engine.clock_offset), span.low)
        if clock > span.high:
            return Status.OLD, 0.0
        share = _starlight_share(engine, data, ln_mass, clock, t_irr, axes)
        if share > MAX_STARLIGHT_SHARE:
            return Status.IRRADIATION, 0.0
        elapsed += u0 * _lag(engine.lag, engine.strength, data, ln_mass, clock, -math.log1p(-share), axes)
    clock = max(math.log(elapsed + engine.clock_offset), span.low)
    if clock > span.high:
        return Status.OLD, 0.0
    strength = math.log1p(_starlight_share(engine, data, ln_mass, clock, t_irr, axes))
    if strength > engine.strength.high:
        return Status.IRRADIATION, 0.0
    u = elapsed / _lag(engine.lead, engine.strength, data, ln_mass, clock, strength, axes)
    clock = max(math.log(u + engine.clock_offset), span.low)
    if not is_bounded and _starlight_share(engine, data, ln_mass, clock, t_irr, axes) > MAX_STARLIGHT_SHARE:
        return Status.IRRADIATION, 0.0
    return Status.VALID, u


@inlined
def isolated_clock(
    engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, born: Birth, age: float, entropy: float, pace: float
) -> float:
    """The clock without starlight. ``entropy`` is from `burning.entropy_at`, and ``pace`` is a logarithm."""
    share = born.flash.share
    plain = math.log(born.u0 + age + engine.clock_offset) + pace if share < 1.0 else 0.0
    if share == 0.0:
        return plain
    return share * look_up(engine.start, data, ln_mass, entropy, 0, axes)[0] + (1.0 - share) * plain


@helper
def _isolated_time(
    engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, born: Birth, age: float, clock: float
) -> float:
    """The u of a burning planet without starlight, which may be past the end of the track where one with it is not."""
    u, end = math.exp(clock), math.exp(track_limits(engine, data, ln_mass, axes)[1])
    if u <= end:
        return u
    # Past that end entropy is no guide to time, so the clock runs on from an age that is on the track.
    earlier = age * end / u
    entropy = entropy_at(engine, data, axes, born.flash, phase_at(born.flash, earlier, 0.0))
    return math.exp(isolated_clock(engine, data, ln_mass, axes, born, earlier, entropy, 0.0)) + age - earlier


@inlined
def clock_on_track(
    engine: EngineRecord, data: Array, ln_mass: float, axes: Axes, t_irr: float, born: Birth, age: float, clock: float
) -> tuple[Status, float, float]:
    """The clock of a planet, if it is on its track, from its `isolated_clock`; and its `_absorbed` T_irr."""
    if not born.u0 >= 0.0:
        return Status.START, 0.0, 0.0
    if not age >= 0.0:
        return Status.YOUNG, 0.0, 0.0
    absorbed = 0.0
    if t_irr > 0.0 and not engine.own_irradiation:
        u0, absorbed = born.u0, t_irr
        if born.flash.share > 0.0:
            # Starlight slows the cooling as it would that of a planet which came to this state without burning.
            u = _isolated_time(engine, data, ln_mass, axes, born, age, clock)
            u0, age = max(u - age, 0.0), min(u, age)
        if engine.keeps_warm_from < math.inf:
            absorbed = _absorbed(engine, data, ln_mass, u0, age, t_irr, axes)
        status, u = _irradiated_time(engine, data, ln_mass, u0, age, absorbed, axes)
        if status != Status.VALID:
            return status, 0.0, 0.0
        clock = math.log(u + engine.clock_offset)
    if _within(engine.every_track, clock):
        return Status.VALID, clock, absorbed
    first, last, _, _ = track_limits(engine, data, ln_mass, axes)
    last = engine.oldest_clock if t_irr >= engine.keeps_warm_from else last
    return (Status.YOUNG if clock < first else Status.VALID if clock <= last else Status.OLD), clock, absorbed


@helper
def too_faint(engine: EngineRecord, data: Array, status: Status, mass: float, age: float, axes: Axes) -> bool:
    """Whether a planet that is off the model is lighter than its lightest, or has cooled past the end of its track."""
    if status == Status.MASS:
        return 0.0 < mass < engine.mass.low and age >= 0.0
    if status != Status.OLD:
        return False
    last = track_limits(engine, data, math.log(mass), axes)[1]
    return look_up(engine.evolution, data, math.log(mass), last, 0, axes)[0] < engine.cold_end


@inlined
def gravity(ln_mass: float, ln_radius: float) -> float:
    """log g in cgs."""
    return LOG_G_JUPITER + (ln_mass - 2.0 * ln_radius) * (1 / LN10)


@inlined
def luminosity(ln_t: float, ln_radius: float) -> float:
    """log L / L☉ from ln T_eff."""
    return LOG_L_UNIT + (2.0 * ln_radius + 4.0 * ln_t) * (1 / LN10)
