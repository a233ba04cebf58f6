"""Sampling of a likelihood that is a product of blocks, such as the companions of a system.

The blocks are independent given the coordinates that they share, so the samplers move in those alone. At each point,
every block's own coordinates are integrated out by a few importance draws, or tries, and one try is kept in proportion
to its weight. The integral is noisy but unbiased, which leaves the posterior and the evidence exact (the
pseudo-marginal method).

The blocks' variances add, so the tries that each block needs grow with the number of blocks. The cost of a large
system is therefore quadratic in its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mixtures import Mixture, map_by_component
from ..units import Array
from .run import LikelihoodBlock, Points, Run, log_prior, one_of_each_row, resampled

_CHUNK = 2**14  # tries that are held at once, for each block
_PRIOR_TRIES, _MOST_REDRAWS = 6, 200


def shared_columns(blocks: Sequence[LikelihoodBlock]) -> list[int]:
    """Return the columns of a whole point that the blocks share, in order."""
    return sorted({column for block in blocks for column in block.columns[: block.shared]})


def _shared_by(block: LikelihoodBlock, columns: list[int], shared: Array) -> Array:
    """Select the coordinates that one block uses from points of all the shared ``columns``."""
    return shared[:, [columns.index(column) for column in block.columns[: block.shared]]]


class ConditionalProposal:
    """The distribution of a block's own coordinates given its shared ones, from a mixture of both."""

    def __init__(self, joint: Mixture, shared: int) -> None:
        self._joint, self._marginal = joint, joint.marginal(shared)
        self._intercepts, slopes = joint.regression(shared)
        self._matrices = np.concatenate([slopes, joint.roots[:, shared:, shared:]], axis=2)

    def draw(self, shared: Array, tries: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Draw ``tries`` points of the block at each row of ``shared``, in the order of the mixture's components.

        Return the points, (n * tries, ndim), and ln of the prior over the proposal of their own coordinates.
        """
        (count, given), (shares, log_marginal) = shared.shape, self._marginal.responsibilities(shared)
        cumulative = np.cumsum(shares, axis=0, dtype=float)
        # Systematic sampling spreads each point's tries evenly over the components.
        ends = np.minimum(np.floor(cumulative / cumulative[-1] * tries + generator.random(count)), tries).astype(int)
        chosen = np.repeat(np.tile(np.arange(len(shares)), count), np.diff(ends, axis=0, prepend=0).T.ravel())
        normal = generator.standard_normal((len(chosen), self._joint.ndim - given))
        z = np.concatenate([np.repeat(shared, tries, axis=0), normal], axis=1)
        z[:, given:] = own = map_by_component(chosen, self._intercepts, self._matrices, z)
        return z, log_prior(own) - self._joint.log_density(z) + np.repeat(log_marginal, tries)


class BlockDraws(NamedTuple):
    """One block's tries at each of n values of the shared coordinates."""

    z: Array  # (n, tries, the block's ndim)
    log_likelihood: Array  # (n, tries)
    kept: Array  # (n,): the index of the try that is kept
    shares: Array  # (n, tries): the weights, normalised in each row
    log_integral: Array  # (n,): ln of the mean weight

    @property
    def weight_variance(self) -> Array:
        """The relative variance that one try adds to each integral, (n,)."""
        return self.shares.shape[1] * (self.shares**2).sum(axis=1) - 1


@dataclass(frozen=True, eq=False)
class Integrator:
    """Integrates out each block's own coordinates, with ``tries`` draws of that block's proposal."""

    conditionals: tuple[ConditionalProposal, ...]
    tries: int

    def draw_blocks(self, run: Run, shared: Array, generator: np.random.Generator) -> list[BlockDraws]:
        """Return the tries of each block at points of the shared coordinates, (n, shared)."""
        columns, shape = shared_columns(run.blocks), (len(shared), self.tries)

        def draw_block(own: Run, index: int, generator: np.random.Generator) -> BlockDraws:
            given = _shared_by(run.blocks[index], columns, shared)
            z, log_base = self.conditionals[index].draw(given, self.tries, generator)
            log_likelihood = own.log_likelihood(z).reshape(shape)
            kept, shares, log_integral = one_of_each_row(log_likelihood + log_base.reshape(shape), generator)
            return BlockDraws(z.reshape(*shape, -1), log_likelihood, kept, shares, log_integral)

        return run.by_block(draw_block, generator)

    def points(self, run: Run, shared: Array, generator: np.random.Generator) -> Points:
        """Return whole points at these shared coordinates, each weighted by the integral over the other coordinates."""
        count, step = len(shared), _CHUNK // self.tries
        found = Points(np.empty((count, run.density.ndim)), np.zeros(count), np.zeros(count))
        for first in range(0, count, step):
            part = slice(first, first + step)
            for block, draws in zip(run.blocks, self.draw_blocks(run, shared[part], generator), strict=True):
                kept = np.arange(len(draws.z)), draws.kept
                found.z[part, block.columns] = draws.z[kept]
                found.log_likelihood[part] += draws.log_likelihood[kept]
                found.log_weight[part] += draws.log_integral
        return found


def prior_draws_by_block(run: Run, generator: np.random.Generator, count: int) -> Array:
    """Return up to ``count`` points of the prior that are on the model, as `Run.prior_draws` does.

    Each block is drawn separately, because a whole point would almost never have every block on the model at once.
    """
    columns = shared_columns(run.blocks)

    def drawn(block: LikelihoodBlock, shared: Array) -> tuple[Array, Array]:
        own = generator.standard_normal((len(shared), len(block.columns) - block.shared))
        z = np.concatenate([_shared_by(block, columns, shared), own], axis=1)
        return z, block.density.on_model(run.of_block(block).parameters(z))

    # Weight the shared coordinates by the probability that every block is on the model there.
    shared, log_weights = generator.standard_normal((count, len(columns))), np.zeros(count)
    for block in run.blocks:
        hits, rounds = np.zeros(count), 0
        while rounds < _PRIOR_TRIES or (hits.sum() < 3 * count and rounds < _MOST_REDRAWS):
            hits, rounds = hits + drawn(block, shared)[1], rounds + 1
        log_weights += np.log(hits + 1e-300)
    shared = shared[resampled(log_weights, count, generator)]
    found, whole = np.empty((count, run.density.ndim)), np.ones(count, bool)
    for block in run.blocks:
        missing = np.flatnonzero(whole)
        for _ in range(_MOST_REDRAWS):
            z, valid = drawn(block, shared[missing])
            found[missing[valid, None], block.columns] = z[valid]
            if not (missing := missing[~valid]).size:
                break
        whole[missing] = False
    return found[whole]
