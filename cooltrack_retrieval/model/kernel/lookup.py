"""Spline look-ups, four lanes at a time."""

import numpy as np

from ...units import Array
from .compilation import helper, inlined
from .intrinsics import patch
from .records import KnotsRecord, TableRecord

Four = tuple[float, float, float, float]
Axes = tuple[float, float, float]
FIRST_ROW = (1.0, 0.0, 0.0, 0.0)  # the weights along an axis that a table lacks


@inlined
def locate(knots: KnotsRecord, x: float) -> tuple[int, Four]:
    """The offset of the first of four coefficients around x, and their weights."""
    position = (x - knots.low) * knots.scale
    cell = position if position > 0.0 else 0.0  # also for NaN, which must not become an index
    cell = np.floor(cell if cell < knots.last_cell else knots.last_cell)
    t = position - cell
    s = 1.0 - t
    first, last = s * s * s * (1 / 6), t * t * t * (1 / 6)
    second = 2 / 3 + t * t * (0.5 * t - 1.0)
    return int(cell) * knots.stride, (first, second, 1.0 - first - second - last, last)


@helper
def _across_axes(table: TableRecord, data: Array, at: int, along_x: Four, along_y: Four, axes: Axes) -> Four:
    at_0, along_0 = locate(table.axis_0, axes[0])
    at_1, along_1 = locate(table.axis_1, axes[1])
    at_2, along_2 = locate(table.axis_2, axes[2])
    a = b = c = d = 0.0
    for i in range(4 if table.axis_0.stride else 1):
        weight_0 = along_0[i] if table.axis_0.stride else 1.0
        for j in range(4 if table.axis_1.stride else 1):
            weight_1 = weight_0 * (along_1[j] if table.axis_1.stride else 1.0)
            for k in range(4 if table.axis_2.stride else 1):
                weight = weight_1 * (along_2[k] if table.axis_2.stride else 1.0)
                slab = i * table.axis_0.stride + j * table.axis_1.stride + k * table.axis_2.stride
                first = at + at_0 + at_1 + at_2 + slab
                lanes = patch(data, first, table.x.stride, table.y.stride, along_x, along_y)
                a, b = a + weight * lanes[0], b + weight * lanes[1]
                c, d = c + weight * lanes[2], d + weight * lanes[3]
    return a, b, c, d


@inlined
def lanes_at(table: TableRecord, data: Array, offset: int, along_x: Four, along_y: Four, axes: Axes) -> Four:
    """Four lanes of a patch that is already located. Lanes past a table's last are meaningless."""
    if table.has_axes:
        return _across_axes(table, data, table.at + offset, along_x, along_y, axes)
    return patch(data, table.at + offset, table.x.stride, table.y.stride, along_x, along_y)


@inlined
def look_up(table: TableRecord, data: Array, x: float, y: float, lane: int, axes: Axes) -> Four:
    """Four lanes of a table at a point, from ``lane`` on."""
    at_x, along_x = locate(table.x, x)
    at_y, along_y = locate(table.y, y)
    return lanes_at(table, data, at_x + at_y + lane, along_x, along_y, axes)


@inlined
def _locate_beyond(knots: KnotsRecord, x: float) -> tuple[int, Four]:
    """`locate`, but that past either end the weights go on in a straight line."""
    if x < knots.low:
        half = 0.5 * (x - knots.low) * knots.scale
        return 0, (1 / 6 - half, 2 / 3, 1 / 6 + half, 0.0)
    if x > knots.high:
        half = 0.5 * (x - knots.high) * knots.scale
        return int(knots.last_cell) * knots.stride, (0.0, 1 / 6 - half, 2 / 3, 1 / 6 + half)
    return locate(knots, x)


@inlined
def continued(table: TableRecord, data: Array, x: float, y: float, axes: Axes) -> Four:
    """The first four lanes of a table, which continues along its end slopes."""
    at_x, along_x = _locate_beyond(table.x, x)
    at_y, along_y = _locate_beyond(table.y, y)
    return lanes_at(table, data, at_x + at_y, along_x, along_y, axes)
