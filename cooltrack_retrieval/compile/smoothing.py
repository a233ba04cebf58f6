"""Penalised splines (Eilers & Marx 1996), with their strength chosen by cross-validation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, khatri_rao

from ..model.spline import Knots, Spline
from ..units import Array

FOLDS = 5
_CHUNK = 4000
Term = tuple[Knots, ...]


class DiscreteKnots(Knots):
    """A basis with one free value at each of ``size`` whole numbers, for use in place of a spline's."""

    def basis(self, x: Array) -> Array:
        return np.eye(self.size)[x]


def roughness(term: Term, weights: Mapping[str, float] | None = None) -> Array:
    """Return the penalty matrix that sums squared second differences along each coordinate of a term."""
    total = np.zeros((1, 1))
    for axis, knots in enumerate(term):
        factors: list[Array] = [np.eye(other.size) for other in term]
        difference = np.diff(factors[axis], 2, axis=0)
        factors[axis] = difference.T @ difference
        total = total + (weights or {}).get(knots.name, 1.0) * reduce(np.kron, factors)
    return total


def robust_sigma(residuals: Array) -> Array:
    """Return the standard deviation of each column of residuals, from their median absolute value."""
    return 1.4826 * np.nanmedian(abs(residuals), axis=0)


@dataclass(frozen=True)
class SplineSum:
    """A sum of splines, each in a few named coordinates."""

    splines: list[Spline]

    def __call__(self, points: Mapping[str, Array]) -> Array:
        return reduce(np.add, (s(*(points[knots.name] for knots in s.knots)) for s in self.splines))

    def on_lattice(self, nodes: Mapping[str, Array]) -> Array:
        """Return the values at every combination of the nodes, with one axis for each name and then lanes."""
        names, total = list(nodes), np.zeros(1)
        for spline in self.splines:
            own = [knots.name for knots in spline.knots]
            values = spline.on_lattice(*(nodes[name] for name in own))
            values = values.transpose(*np.argsort([names.index(name) for name in own]), -1)
            total = total + values.reshape(*(len(nodes[name]) if name in own else 1 for name in names), -1)
        return np.broadcast_to(total, (*(len(x) for x in nodes.values()), total.shape[-1]))


class Smoother:
    """Fits a sum of tensor-product splines to several quantities that are known at the same points.

    The methods take ``values`` of the shape (points, quantities), with NaN where one is missing.

    Parameters
    ----------
    terms : sequence of tuples of Knots
        The knots of each spline in the sum.
    points : mapping of str to array, shape (points,)
        The coordinates, by the names of their knots.
    folds : array of int, shape (points,), optional
        The cross-validation fold of each point. Those in fold -1 are never held out.
    """

    def __init__(self, terms: Sequence[Term], points: Mapping[str, Array], folds: Array | None = None) -> None:
        self.terms = list(terms)
        count = len(points[terms[0][0].name])
        self._folds = np.zeros(count, int) if folds is None else folds
        self._sizes = [int(np.prod([knots.size for knots in term])) for term in terms]
        self._design = np.empty((count, sum(self._sizes)), np.float32)
        for rows in self._chunks(np.arange(count)):
            bases = [[knots.basis(points[knots.name][rows]) for knots in term] for term in terms]
            self._design[rows] = np.hstack([reduce(_row_products, factors) for factors in bases])
        self._grams = {fold: self._gram(np.flatnonzero(self._folds == fold)) for fold in np.unique(self._folds)}
        self._whole = reduce(np.add, self._grams.values())

    def penalty(self, weights: Mapping[str, float] | None = None) -> Array:
        """Return the roughness penalty of all terms. Terms after the first are also shrunk slightly to zero."""
        blocks = [roughness(term, weights) for term in self.terms]
        return block_diag(blocks[0], *(block + 0.01 * np.eye(len(block)) for block in blocks[1:]))

    def fit(self, values: Array, penalty: Array) -> tuple[Array, Array]:
        """Return the coefficients, (basis functions, quantities), and the fitted values, (points, quantities)."""
        missing = np.isnan(values)
        sums = self._project(np.where(missing, 0, values), np.arange(len(values)))
        coefficients = np.empty_like(sums)
        for lanes in equal_columns(missing):
            gram = self._whole - self._gram(np.flatnonzero(missing[:, lanes[0]]))
            coefficients[:, lanes] = _solve(gram + penalty, sums[:, lanes])
        return coefficients, self._evaluate(coefficients, np.arange(len(values)))

    def outliers(self, values: Array, penalty: Array, least: Array | float) -> Array:
        """Flag the values that miss a robust fit by over six standard deviations, and by over ``least``."""
        rows, factor = np.arange(len(values)), cho_factor(_with_ridge(self._whole + penalty))
        working = values if np.isfinite(values).all() else self._filled(values, penalty)
        fitted = working
        for sweep in range(24):
            fitted = self._evaluate(cho_solve(factor, self._project(working, rows)), rows)
            residuals = values - fitted
            size = np.maximum(robust_sigma(residuals), 1e-9)
            # The first sweeps use Huber's loss, which has a single optimum. Later ones ignore the remaining outliers.
            pull = np.clip(residuals, -2 * size, 2 * size)
            if sweep >= 12:
                pull = np.where(abs(residuals) > np.maximum(6 * size, least), 0, residuals)
            working = fitted + np.nan_to_num(pull)
        return abs(values - fitted) > np.maximum(6 * robust_sigma(values - fitted), least)

    def cross_validated(self, values: Array, penalties: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Fit each quantity with the penalty that best predicts its held-out values.

        Returns
        -------
        coefficients : array, shape (basis functions, quantities)
            The fit to all the points.
        residuals : array, shape (points, quantities)
            Each point's residual when its fold was held out, or NaN in fold -1.
        best : array of int, shape (quantities,)
            The index of the chosen penalty.
        """
        working = values if np.isfinite(values).all() else self._filled(values, penalties[len(penalties) // 2])
        rows = {fold: np.flatnonzero(self._folds == fold) for fold in self._grams}
        sums = {fold: self._project(working, rows[fold]) for fold in rows}
        total = reduce(np.add, sums.values())
        residuals = np.full((len(penalties), *values.shape), np.nan, np.float32)
        for fold in (fold for fold in rows if fold >= 0):
            solved = [_solve(self._whole - self._grams[fold] + penalty, total - sums[fold]) for penalty in penalties]
            predicted = np.split(self._evaluate(np.hstack(solved), rows[fold]), len(penalties), axis=1)
            residuals[:, rows[fold]] = values[rows[fold]] - np.array(predicted)
        best = np.nansum(residuals**2, axis=1).argmin(axis=0)
        coefficients = np.empty_like(total)
        for index in np.unique(best):
            coefficients[:, best == index] = self.fit(values[:, best == index], penalties[index])[0]
        return coefficients, np.take_along_axis(residuals, best[None, None], axis=0)[0].astype(float), best

    def as_sum(self, coefficients: Array) -> SplineSum:
        """Return fitted coefficients as a function of the coordinates."""
        parts = np.split(coefficients, np.cumsum(self._sizes)[:-1])
        shapes = [[knots.size for knots in term] for term in self.terms]
        return SplineSum(
            [Spline(t, part.reshape(*shape, -1)) for t, part, shape in zip(self.terms, parts, shapes, strict=True)]
        )

    def _filled(self, values: Array, penalty: Array) -> Array:
        """Return the values with each missing one replaced by the fit."""
        return np.where(np.isnan(values), self.fit(values, penalty)[1], values)

    @staticmethod
    def _chunks(rows: Array) -> list[Array]:
        return [rows[first : first + _CHUNK] for first in range(0, len(rows), _CHUNK)]

    def _gram(self, rows: Array) -> Array:
        gram = np.zeros((self._design.shape[1],) * 2)
        for part in self._chunks(rows):
            block = self._design[part].astype(float)
            gram += block.T @ block
        return gram

    def _project(self, values: Array, rows: Array) -> Array:
        return reduce(np.add, (self._design[part].T @ values[part] for part in self._chunks(rows)))

    def _evaluate(self, coefficients: Array, rows: Array) -> Array:
        return np.vstack([self._design[part] @ coefficients for part in self._chunks(rows)])


def folds_by_mass(mass: Array) -> Array:
    """Assign folds that hold out whole tracks. The lightest and the heaviest are never held out."""
    masses, which = np.unique(mass, return_inverse=True)
    return np.where((which > 0) & (which < len(masses) - 1), which % FOLDS, -1)


def principal_components(rows: Array, residual: float) -> Array:
    """Return the fewest principal components, two or more, that leave an rms of ``residual``.

    The result has the shape (components, columns).
    """
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    left = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / rows.size)
    return basis[: max(int(np.sum(left > residual)), 2)]


def to_binary_places(values: Array, places: int) -> Array:
    """Round to multiples of 2**-places, which leaves many zero bits for the file's compression."""
    return np.round(values * 2.0**places) / 2.0**places


def equal_columns(flags: Array) -> list[list[int]]:
    """Return the indices of a boolean array's columns, in groups of identical columns."""
    groups: dict[bytes, list[int]] = {}
    for lane, column in enumerate(flags.T):
        groups.setdefault(column.tobytes(), []).append(lane)
    return list(groups.values())


def _row_products(left: Array, right: Array) -> Array:
    """Return the Kronecker product of each row of ``left`` with the same row of ``right``."""
    return khatri_rao(left.T, right.T).T


def _with_ridge(matrix: Array) -> Array:
    matrix.flat[:: len(matrix) + 1] += 1e-12 * matrix.diagonal().max()
    return matrix


def _solve(matrix: Array, sums: Array) -> Array:
    return cho_solve(cho_factor(_with_ridge(matrix), overwrite_a=True, check_finite=False), sums, check_finite=False)


def local_rms(residuals: Array, points: Sequence[Array], nodes: Sequence[Array], widths: Sequence[float]) -> Array:
    """Return the kernel-weighted rms of residuals, (rows, quantities), at each node of a lattice.

    ``points``, ``nodes`` and ``widths`` have one entry for each coordinate. The kernel has a long tail, so a node with
    no rows nearby gets the rms of the nearest ones. The result has the shape (*lattice, quantities).
    """
    kernels = [
        (1 + ((x[:, None] - at) / width) ** 2 / 4) ** -4 for x, at, width in zip(points, nodes, widths, strict=True)
    ]
    weights, known = reduce(_row_products, kernels).T, np.isfinite(residuals)
    mean = weights @ np.where(known, residuals, 0) ** 2 / np.maximum(weights @ known, 1e-300)
    return np.sqrt(mean).reshape(*(len(at) for at in nodes), -1)
