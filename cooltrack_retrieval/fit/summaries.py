"""Many detections as a few weighted sums of them, so that a likelihood's cost follows the rank of the scatter."""

from dataclasses import dataclass

import numpy as np

from ..units import Array

_MOST_AS_THEY_ARE = 48
# A direction of the scatter is kept if its typical variance is this share of the noise's.
_LEAST_VARIANCE = 0.05


@dataclass(frozen=True, eq=False)
class Summaries:
    """``weights``, (summaries, detections), give the sums that the scatter reaches.

    The ``others`` complete them. They hold only noise, of the variances ``other_noise``, and white scatter. The rows
    of each matrix are orthonormal. The two sets are independent at a typical white scatter, and are taken so at any.
    """

    weights: Array
    others: Array
    other_noise: Array

    @classmethod
    def of(cls, factors: Array, noise: Array, white: float) -> "Summaries":
        """From the scatter's factors, (..., detections, rank), and the covariance of the noise, both in mag."""
        count = len(noise)
        if count <= _MOST_AS_THEY_ARE:
            return cls(np.eye(count), np.empty((0, count)), np.empty(0))
        columns = np.moveaxis(factors, -2, 0).reshape(count, -1)
        typical = columns @ columns.T * (factors.shape[-1] / columns.shape[1]) + 1  # and a grey magnitude
        whitening = np.linalg.inv(np.linalg.cholesky(noise + white**2 * np.eye(count)))
        variances, directions = np.linalg.eigh(whitening @ typical @ whitening.T)
        reached = variances > _LEAST_VARIANCE
        if reached.all():
            return cls(np.eye(count), np.empty((0, count)), np.empty(0))
        weights, others = (np.linalg.qr(whitening.T @ directions[:, part])[0].T for part in (reached, ~reached))
        other_noise, turn = np.linalg.eigh(others @ noise @ others.T)
        return cls(weights, turn.T @ others, other_noise)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def all_weights(self) -> Array:
        return np.vstack([self.weights, self.others])
