"""A likelihood that is a product of blocks, which are independent given the coordinates that they share.

Samplers move in the shared coordinates alone. At each point, every block's own are integrated out by a few draws from
its mixture, and one of the draws is kept by its weight. The integral is noisy but unbiased, which leaves the posterior
and the evidence exact (the pseudo-marginal method).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..units import Array
from .adapting import MAX_STAGES, adapted, fitted_to, raised
from .mixture import Conditional, Mixture
from .run import Block, Points, Run, effective_size, one_of_each_row, resampled

_STAGE_POINTS, _CHUNK = 512, 2**14
_FEWEST_TRIES, _MOST_TRIES = 6, 64
_NOISE = 0.7  # the variance of the ln of the whole integral to aim for
_TOLERATED_NOISE, _FLATTENING = 2.5, 0.5
_GOOD_EFFICIENCY, _MOST_REFITS = 0.25, 4
_SHARED_COMPONENTS, _OWN_COMPONENTS = 4, 12
_PRIOR_TRIES, _MOST_REDRAWS = 6, 200


class _Tries(NamedTuple):
    """One block's draws, (n, tries, its ndim); their ln L; and what `one_of_each_row` makes of their weights."""

    z: Array
    log_likelihood: Array
    kept: Array
    shares: Array
    log_mean: Array


def _shared_columns(blocks: Sequence[Block]) -> list[int]:
    return sorted({column for block in blocks for column in block.columns[: block.shared]})


def _known(block: Block, shared: list[int], outer: Array) -> Array:
    return outer[:, [shared.index(column) for column in block.columns[: block.shared]]]


@dataclass(frozen=True, eq=False)
class Integrator:
    """``conditionals`` go with a run's blocks, and each makes ``tries`` draws at a point."""

    conditionals: tuple[Conditional, ...]
    tries: int

    def each_block(self, run: Run, outer: Array, generator: np.random.Generator) -> list[_Tries]:
        shared, shape = _shared_columns(run.blocks), (len(outer), self.tries)

        def tried(own: Run, index: int, generator: np.random.Generator) -> _Tries:
            known = _known(run.blocks[index], shared, outer)
            z, log_ratio = self.conditionals[index].draw(known, self.tries, generator)
            log_likelihood = own.log_likelihood(z).reshape(shape)
            kept, shares, log_mean = one_of_each_row(log_likelihood - log_ratio.reshape(shape), generator)
            return _Tries(z.reshape(*shape, -1), log_likelihood, kept, shares, log_mean)

        return run.by_block(tried, generator)

    def points(self, run: Run, outer: Array, generator: np.random.Generator) -> Points:
        """Whole points at these shared coordinates, weighted by the integral over the rest."""
        count, step = len(outer), _CHUNK // self.tries
        found = Points(np.empty((count, run.density.ndim)), np.zeros(count), np.zeros(count))
        for first in range(0, count, step):
            part = slice(first, first + step)
            for block, tries in zip(run.blocks, self.each_block(run, outer[part], generator), strict=True):
                kept = np.arange(len(tries.z)), tries.kept
                found.z[part, block.columns] = tries.z[kept]
                found.log_likelihood[part] += tries.log_likelihood[kept]
                found.log_weight[part] += tries.log_mean
        return found


def adapted_by_block(run: Run, generator: np.random.Generator) -> tuple[Mixture, Integrator, bool]:
    """A mixture of the shared coordinates, the integrator of the rest, and whether they reached the posterior.

    Each block is first fitted alone. If that serves badly where the others leave the shared coordinates, it is fitted
    again there, broadly, and keeps a share of the first fit: a tail that the draws serve badly would seem empty.
    """
    alone = run.by_block(lambda own, _, generator: adapted(own, generator, thorough=True)[0], generator)
    conditionals = [Conditional(joint, block.shared) for joint, block in zip(alone, run.blocks, strict=True)]
    integrator = Integrator(tuple(conditionals), _FEWEST_TRIES)
    # If nothing is shared, the samplers move in one coordinate that nothing depends on.
    mixture, power, refits = Mixture.prior(max(len(_shared_columns(run.blocks)), 1)), 0.0, 0
    count = _STAGE_POINTS
    for _ in range(MAX_STAGES):
        outer = mixture.draw(generator.random(count), generator.standard_normal((count, mixture.ndim)))
        drawn, at_posterior = integrator.each_block(run, outer, generator), power == 1
        log_integral = np.sum([tries.log_mean for tries in drawn], axis=0)
        if np.isfinite(log_integral).sum() < 100 and count < 32 * _STAGE_POINTS:
            count *= 4
            continue
        power, log_weights = raised(-mixture.log_ratio(outer), log_integral, power)
        mixture = fitted_to(outer, log_weights, generator, _SHARED_COMPONENTS)
        weights = np.exp(log_weights - log_weights.max())
        # For each block, the variance of one draw's weight over its mean.
        noises = [integrator.tries * (weights @ (tries.shares**2).sum(axis=1)) / weights.sum() - 1 for tries in drawn]
        for index, (block, tries) in enumerate(zip(run.blocks, drawn, strict=True)):
            if noises[index] > _TOLERATED_NOISE:
                own = (_FLATTENING * log_weights[:, None] + np.log(tries.shares)).ravel()
                joint = fitted_to(tries.z.reshape(len(own), -1), own, generator, _OWN_COMPONENTS)
                conditionals[index] = Conditional(joint.with_share_of(alone[index], 0.3), block.shared)
        noise = sum(noises)
        integrator = Integrator(tuple(conditionals), min(max(math.ceil(noise / _NOISE), _FEWEST_TRIES), _MOST_TRIES))
        refits += at_posterior
        if power == 1 and (effective_size(log_weights) >= _GOOD_EFFICIENCY * count or refits == _MOST_REFITS):
            break
        count = _STAGE_POINTS
    return mixture, integrator, power == 1


def prior_draws_by_block(run: Run, generator: np.random.Generator, count: int) -> Array:
    """`Run.prior_draws`, where whole points would almost never have every block on the model at once."""
    shared = _shared_columns(run.blocks)

    def drawn(block: Block, outer: Array) -> tuple[Array, Array]:
        own = generator.standard_normal((len(outer), len(block.columns) - block.shared))
        z = np.concatenate([_known(block, shared, outer), own], axis=1)
        return z, block.density.on_model(run.of(block).parameters(z))

    # Shared coordinates count by the chance that every block is on the model there.
    outer, log_weights = generator.standard_normal((count, len(shared))), np.zeros(count)
    for block in run.blocks:
        hits, rounds = np.zeros(count), 0
        while rounds < _PRIOR_TRIES or (hits.sum() < 3 * count and rounds < _MOST_REDRAWS):
            hits, rounds = hits + drawn(block, outer)[1], rounds + 1
        log_weights += np.log(hits + 1e-300)
    outer = outer[resampled(log_weights, count, generator)]
    found, whole = np.empty((count, run.density.ndim)), np.ones(count, bool)
    for block in run.blocks:
        missing = np.flatnonzero(whole)
        for _ in range(_MOST_REDRAWS):
            z, valid = drawn(block, outer[missing])
            found[missing[valid, None], block.columns] = z[valid]
            if not (missing := missing[~valid]).size:
                break
        whole[missing] = False
    return found[whole]
