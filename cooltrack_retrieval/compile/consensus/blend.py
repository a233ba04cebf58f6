"""The mean and the scatter of several grids near any point of (log g, t), by local regression."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...units import Array
from .grids import SpectralGrid

# The widths of the kernels, in log g and in t.
MEAN_WIDTHS = (0.6, 0.1)
SCATTER_WIDTHS = (0.6, 0.1)
_DENSITY_WIDTHS = (0.4, 0.08)
# Against a constant, a slope in log g and one in t, in kernel widths. Far from all nodes, gravity's trend levels off.
_RIDGE = np.diag([0.0, 0.05, 1e-4])


def squared_distances(points: tuple[Array, Array], others: tuple[Array, Array], widths: tuple[float, float]) -> Array:
    """Between each of ``points`` and each of ``others``, both (log g, t), in units of ``widths``."""
    return ((points[0][:, None] - others[0]) / widths[0]) ** 2 + ((points[1][:, None] - others[1]) / widths[1]) ** 2


class Blend:
    """Grids without gaps in their spectra. Each has the say of its weight, however many nodes it has."""

    def __init__(self, grids: Sequence[SpectralGrid]) -> None:
        self.points = np.concatenate([grid.log_g for grid in grids]), np.concatenate([grid.t for grid in grids])
        self.shapes = np.vstack([grid.shapes for grid in grids])
        self._weights = np.concatenate([grid.weight / _density(grid) for grid in grids])

    def kernel(self, log_g: Array, t: Array, widths: tuple[float, float]) -> Array:
        """Each node's share of the say at each point, (points, nodes).

        The tails are longer than a Gaussian's, so that a point beyond all grids sees enough nodes to have a slope.
        """
        weights = self._weights.copy()
        for x, nodes, width in zip((log_g, t), self.points, widths, strict=True):
            weights = weights * (1 + ((x[:, None] - nodes) / width) ** 2 / 12) ** -7.5
        return weights / weights.sum(axis=1, keepdims=True)

    def mean(self, log_g: Array, t: Array) -> Array:
        """The value of the local plane at each point, (points, channels)."""
        places, which = np.unique(np.c_[log_g, t], axis=0, return_inverse=True)
        kernel = self.kernel(places[:, 0], places[:, 1], MEAN_WIDTHS)
        offsets = [
            (nodes - x[:, None]) / width for x, nodes, width in zip(places.T, self.points, MEAN_WIDTHS, strict=True)
        ]
        design = np.stack([np.ones_like(kernel), *offsets], axis=1)
        weighted = design * kernel[:, None]
        first_row = np.linalg.inv(weighted @ design.transpose(0, 2, 1) + _RIDGE)[:, :1]
        return ((first_row @ weighted)[:, 0] @ self.shapes)[which.ravel()]

    @cached_property
    def residuals(self) -> Array:
        """Each node's departure from the mean at its own place, (nodes, channels)."""
        return self.shapes - self.mean(*self.points)

    def spread(self, log_g: Array, t: Array) -> Array:
        """The rms departure in each channel, (points, channels)."""
        return np.sqrt(self.kernel(log_g, t, SCATTER_WIDTHS) @ self.residuals**2)


def _density(grid: SpectralGrid) -> Array:
    points = grid.log_g, grid.t
    return np.exp(-0.5 * squared_distances(points, points, _DENSITY_WIDTHS)).sum(axis=1)
