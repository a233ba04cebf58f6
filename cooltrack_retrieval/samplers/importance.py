"""Adaptive importance sampling on randomly shifted lattices, with the evidence."""

import math
from functools import cache

import numpy as np

from ..errors import InputError
from ..text import progress_bar
from ..units import Array
from .proposal import Proposal
from .run import Draws, Points, Run, effective_size, resampled
from .settings import MOST_IMPORTANCE_DIMENSIONS

_FEW_DIMENSIONS = 3
MAX_POINTS = 2**22
_BATCH_POINTS = 2**9
_FEWEST_BATCHES, _MOST_AT_ONCE = 16, 128
_EVIDENCE_BATCHES, _REFITS, _ENOUGH_TO_REFIT = 8, 3, 15
_HEAVIEST, _SHARE_FOR_EVENNESS = 10, 1 / 32  # in effective samples; and of the most points that a run may draw
_KEPT, _MARGIN = 5000, 1.1


@cache
def _lattice(ndim: int, size: int) -> Array:
    """Return a rank-1 lattice in the unit cube, (size, ndim), where ``size`` is a power of two.

    Each axis in turn takes the multiplier that minimises the worst-case error of integration, given the axes before it
    (the component-by-component construction). Sobol points would need scipy.stats, which takes longer to import than
    several fits.
    """
    candidates = np.outer(np.arange(1, size // 2, 2), np.arange(size)) % size / size
    factors = 1 + candidates * (candidates - 1) + 1 / 6  # 1 + the second Bernoulli polynomial
    axes, product = [], np.ones(size)
    for _ in range(ndim):
        best = np.argmin(np.round(factors @ product / product.sum(), 12))  # rounded, so that ties break alike anywhere
        axes.append(candidates[best])
        product *= factors[best]
    return np.column_stack(axes)


def _batches(ndim: int, count: int, size: int, generator: np.random.Generator) -> Array:
    """Return independent batches of uniform points, (count * size, ndim): one lattice, shifted at random for each."""
    shifted = (_lattice(ndim, size) + generator.random((count, 1, ndim))).reshape(-1, ndim)
    return shifted - (shifted >= 1)


def evidence_from(run: Run, proposal: Proposal | None, generator: np.random.Generator) -> tuple[float, Proposal]:
    """Return a run's ln Z and a proposal for it, starting from the proposal of a similar run if there is one."""
    for attempt in range(_REFITS + 1):
        if proposal is None:
            proposal = Proposal.adapted(run, generator, run.density.free_ndim <= _FEW_DIMENSIONS)
        points = proposal.draw(
            run, _batches(run.density.ndim + 1, _EVIDENCE_BATCHES, _BATCH_POINTS, generator), generator
        )
        size = effective_size(points.log_weight) if np.isfinite(points.log_weight).any() else 0
        if size >= run.effective_samples or attempt == _REFITS:
            break
        proposal = proposal.refitted(points, generator) if size >= _ENOUGH_TO_REFIT and attempt < _REFITS - 1 else None
    assert proposal is not None
    return float(np.logaddexp.reduce(points.log_weight) - math.log(len(points.log_weight))), proposal


def sample(run: Run) -> Draws:
    """Adapt a proposal, and draw batches from it until there are enough effective samples.

    The batches are independent, so their scatter gives the error of the evidence.
    """
    if run.largest_block > MOST_IMPORTANCE_DIMENSIONS:
        raise InputError(
            f"{run.largest_block} parameters are too many dimensions for importance sampling, "
            f"which takes up to {MOST_IMPORTANCE_DIMENSIONS}. Use dynesty or emcee."
        )
    generator, wanted = np.random.default_rng(run.seed), run.effective_samples
    most = MAX_POINTS // max(2 * len(run.blocks), 1)
    # With few parameters, modes can be very thin and points are cheap, so the search is more thorough.
    thorough = run.density.free_ndim <= _FEW_DIMENSIONS
    fewest = 4 * _FEWEST_BATCHES if thorough else _FEWEST_BATCHES
    batch = _BATCH_POINTS // 2 if run.blocks else _BATCH_POINTS
    with progress_bar("importance", run.progress, wanted, "sample") as bar:
        proposal = Proposal.adapted(run, generator, thorough)
        parts: list[Points] = []
        log_weights, size, progress = np.empty(0), 0.0, 0.0
        while progress < 1 and len(log_weights) < most:
            lacking = math.ceil(_MARGIN * (1 / progress - 1) * len(log_weights) / batch) if progress else fewest
            cube = _batches(proposal.mixture.ndim + 1, min(max(lacking, 2), _MOST_AT_ONCE), batch, generator)
            parts.append(proposal.draw(run, cube, generator))
            log_weights = np.concatenate([log_weights, parts[-1].log_weight])
            size = effective_size(log_weights)
            progress = size / wanted
            if size and len(log_weights) < most * _SHARE_FOR_EVENNESS:
                # One heavy draw would be repeated often enough to draw a false peak, until more draws dilute it.
                progress = min(progress, np.exp(log_weights - log_weights.max()).sum() * _HEAVIEST / wanted)
            bar.update(max(min(int(size), wanted) - bar.n, 0))
    estimates = np.exp(log_weights - log_weights.max()).reshape(-1, batch).mean(axis=1)
    log_evidence = float(log_weights.max() + np.log(estimates.mean()))
    error = float(estimates.std(ddof=1) / estimates.mean() / np.sqrt(len(estimates)))
    converged = proposal.reached_posterior and size >= wanted
    trouble = "" if converged else f"importance sampling reached only {size:.0f} effective samples"
    picks = resampled(log_weights, max(2 * _KEPT if thorough else _KEPT, 2 * wanted), generator)
    z, log_likelihood, _ = (np.concatenate(column)[picks] for column in zip(*parts, strict=True))
    return Draws(z, log_likelihood, min(size, len(picks)), log_evidence, error, trouble)
