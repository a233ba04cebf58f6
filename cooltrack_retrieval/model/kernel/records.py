"""What the kernel is handed: records that describe the work, and one flat array of numbers.

Two arrays cross from Python in a fraction of the time that a dozen would. These classes are never instantiated: each
declares the fields of a NumPy record. None may begin with the fields of another, or numba takes one for the other.
"""

from typing import get_type_hints

import numpy as np


class KnotsRecord:
    stride: int  # 0 for a further axis that the table does not depend on
    low: float
    high: float
    scale: float
    last_cell: float


class TableRecord:
    at: int
    has_axes: int
    x: KnotsRecord
    y: KnotsRecord
    axis_0: KnotsRecord
    axis_1: KnotsRecord
    axis_2: KnotsRecord


class RangeRecord:
    low: float
    high: float


class AxisRecord:
    logarithmic: int
    low: float
    high: float


class CubicRecord:
    c0: float
    c1: float
    c2: float
    c3: float


class EngineRecord:
    evolution: TableRecord  # (ln M, clock) -> ln T, ln R, error of log L, error of ln R
    widths: TableRecord  # (ln M, clock) -> the widths of the errors of the clock, the mass and the radius
    entropy: TableRecord  # (ln M, clock) -> S, the track's own S0
    start: TableRecord  # (ln M, S0) -> ln(u0 + START_OFFSET)
    limits: TableRecord  # mass node -> first clock, last clock, scatter of ln S, scatter of ln tau
    lag: TableRecord  # (ln M, clock) -> lag of the irradiated clock; the lanes are a spline in irradiation
    lead: TableRecord  # its inverse
    emission: TableRecord  # (log g or ln M, ln T) -> for each band, its magnitude at 1 R_J and its error
    ignition: TableRecord  # stretched mass -> the S0 from which it ignites, and that above which the plain clock holds
    flash: TableRecord  # (stretched mass, stretched start) -> the eighth roots of the flash's time and of 1 / its width
    burning: TableRecord  # (stretched mass, stretched start) -> S; the lanes are a spline in the phase of the flash
    strength: KnotsRecord
    stretched_start: KnotsRecord
    phase: KnotsRecord
    mass: RangeRecord
    t_irr: RangeRecord
    every_track: RangeRecord  # the clocks that all tracks cover
    axis_count: int
    axis_0: AxisRecord
    axis_1: AxisRecord
    axis_2: AxisRecord
    cold: CubicRecord
    hot: CubicRecord
    formation_low: float
    clock_offset: float
    nodes_at: int
    node_count: int
    node_hints_at: int  # for even steps in ln M, the node at or below each
    hint_scale: float
    boxes_at: int  # for each band: ln T low, ln T high, log g low, log g high
    band_count: int
    bands_ln_t: RangeRecord  # where all bands hold
    bands_log_g: RangeRecord
    has_entropy: int
    has_widths: int
    burns: int
    own_irradiation: int
    emission_by_mass: int
    bands_by_t_int: int
    cold_end: float  # ln T; see `engine.cold_end`
    keeps_warm_from: float  # the T_irr that keeps a planet on the model however cold its interior; or infinity
    oldest_clock: float
    bodies_code: int  # where `bodies.bodies_of` is, in this process


class DatumRecord:
    form: int
    low: float
    high: float
    below: float
    above: float


class RoomRecord:
    """Where each of a likelihood's working vectors begins. The last three hold eight scales of every number."""

    residuals: int
    magnitudes: int  # each with its error
    secondary: int  # the same of a secondary, and later anything
    shares: int  # the primary's, of the bodies' light in each band
    bodies_shares: int  # the bodies', of that and a disc's
    covariance: int  # a lower triangle, row after row
    secondary_covariance: int
    factors: int
    precisions: int
    pulls: int


class CompanionRecord:
    engine: EngineRecord
    room: RoomRecord
    room_at: int
    slots_at: int  # for each Slot: its index in the parameter vector or -1, then its fixed value
    errors_at: int  # for each body and error: two indices in the parameter vector, each with its weight
    rows_at: int
    body_count: int
    by_total: int  # whether the mass is that of both bodies
    detection_count: int
    has_disk: int
    disk: TableRecord  # (nothing, ln T) -> a blackbody's magnitude in each band, at 1 R_J
    has_surplus: int  # whether the bands' table has one more, which is `luminosity.surplus`
    start_kind: int
    by_distance: int
    cut: RangeRecord
    row_count: int  # of the scatter: the summaries, the faint bands, and perhaps one more; 0 if bands err on their own
    summary_count: int  # the detections, or the fewer sums of them that stand for them
    scatter: TableRecord  # (log g, ln T) -> the lower triangle of the rows' scale matrix
    noise_at: int  # that of their noise
    loadings_at: int  # what a grey magnitude adds to each
    scales_at: int  # eight factors on the scale matrix, and then the logarithms of their weights
    sums_at: int  # each sum's weights, padded to eights, and then each one's noise
    constant: float
    blur: float  # `Member.blur`
    if_too_faint: float  # ln L of a planet that is too faint for the table; -inf unless all the data are faint limits
    log_l: DatumRecord
    radius: DatumRecord
    t_eff: DatumRecord


def _dtype(record: type) -> np.dtype:
    if record in (int, float):
        return np.dtype("i8" if record is int else "f8")
    return np.dtype([(name, _dtype(kind)) for name, kind in get_type_hints(record).items()], align=True)


ENGINE, COMPANION = _dtype(EngineRecord), _dtype(CompanionRecord)
