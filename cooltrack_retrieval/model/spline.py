"""Tensor-product cubic B-splines on evenly spaced knots, the form of every compiled table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..units import Array
from . import kernel


@dataclass(frozen=True)
class Knots:
    """``size`` cubic B-splines that span ``low`` to ``high`` of the coordinate ``name``."""

    name: str
    low: float
    high: float
    size: int

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.size - 3)

    @property
    def breaks(self) -> Array:
        """Where the cubic pieces meet, ends included."""
        return np.linspace(self.low, self.high, self.size - 2)

    def compiled(self) -> kernel.Knots:
        return kernel.Knots((self.low, self.high), self.size)

    def local(self, x: Array) -> tuple[Array, Array]:
        """Return the first of the four splines that are non-zero at each x, (n,), and their values, (n, 4)."""
        position = (np.atleast_1d(x) - self.low) / self.step
        first = np.clip(np.floor(position), 0, self.size - 4).astype(int)
        t = position - first
        weights = [(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3]
        return first, np.stack(weights, axis=-1) / 6

    def basis(self, x: Array) -> Array:
        """Return every spline at each x, (n, size)."""
        first, weights = self.local(x)
        values = np.zeros((first.size, self.size))
        np.put_along_axis(values, first[:, None] + np.arange(4), weights, axis=1)
        return values

    def through(self, x: Array) -> Array:
        """Return the (size, n) matrix from values at x to the least-curved spline through them."""
        basis = self.basis(x)
        curvature = np.diff(np.eye(self.size), 2, axis=0)
        system = np.block([[curvature.T @ curvature, basis.T], [basis, np.zeros((len(basis),) * 2)]])
        return np.linalg.pinv(system)[: self.size, self.size :]


def along(matrix: Array, values: Array, axis: int) -> Array:
    """Apply a matrix to one axis of an array."""
    return np.moveaxis(np.tensordot(matrix, values, axes=(1, axis)), 0, axis)


@dataclass(frozen=True)
class Spline:
    """Several functions ("lanes") of the same coordinates.

    ``coefficients`` has one dimension for each of ``knots``, and a last one for the lanes.
    A model's further axes come first; the two coordinates of every table come last.
    """

    knots: tuple[Knots, ...]
    coefficients: Array

    def fixed(self, coordinates: Mapping[str, float]) -> "Spline":
        """Return the same functions with some coordinates held at given values."""
        coefficients = self.coefficients
        for axis, knots in reversed(list(enumerate(self.knots))):
            if knots.name in coordinates:
                weights = knots.basis(np.array(coordinates[knots.name]))[0]
                coefficients = np.tensordot(weights, coefficients, axes=(0, axis))
        return Spline(tuple(knots for knots in self.knots if knots.name not in coordinates), coefficients)

    def compiled(self, free_axes: Sequence[str] = ()) -> kernel.Spline:
        """Return it as the kernel's spline. ``free_axes`` are the model's further axes, in the kernel's order."""
        numbers = [free_axes.index(knots.name) for knots in self.knots if knots.name in free_axes]
        coefficients = np.ascontiguousarray(self.coefficients, float)
        return kernel.Spline(coefficients, [knots.compiled() for knots in self.knots], numbers)

    def on_lattice(self, *coordinates: Array) -> Array:
        """Return values at every combination of the coordinates, (*lengths, lanes)."""
        values = self.coefficients
        for axis, (knots, x) in enumerate(zip(self.knots, coordinates, strict=True)):
            values = along(knots.basis(x), values, axis)
        return values

    def __call__(self, *coordinates: Array) -> Array:
        """Return values at scattered points, (n, lanes)."""
        return self._summed([knots.local(x) for knots, x in zip(self.knots, coordinates, strict=True)])

    def _summed(self, cells: Sequence[tuple[Array, Array]]) -> Array:
        """Return the coefficients about each point, with each coordinate's weights as `Knots.local` gives them."""
        from scipy.sparse import csr_array  # a prediction alone never needs it

        count = len(cells[0][0])
        columns, weights = np.zeros((count, 1), int), np.ones((count, 1))
        for knots, (first, own) in zip(self.knots, cells, strict=True):
            shape = count, 4 * columns.shape[1]
            columns = (columns[:, :, None] * knots.size + (first[:, None] + np.arange(4))[:, None]).reshape(shape)
            weights = (weights[:, :, None] * own[:, None]).reshape(shape)
        flat = self.coefficients.reshape(-1, self.coefficients.shape[-1])
        starts = np.arange(count + 1) * columns.shape[1]
        return csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, len(flat))) @ flat

    @classmethod
    def through(cls, knots: tuple[Knots, ...], nodes: list[Array], values: Array) -> "Spline":
        """Return the spline through values on a lattice of nodes."""
        for axis, (axis_knots, x) in enumerate(zip(knots, nodes, strict=True)):
            values = along(axis_knots.through(x), values, axis)
        return cls(knots, values)
