"""Adaptive importance sampling on scrambled Sobol points, with the evidence."""

import math
from functools import cache

import numpy as np
from scipy.stats import qmc

from ..errors import InputError
from ..progress import progress_bar
from ..units import Array
from .proposal import Proposal
from .run import Draws, Points, Run, effective_size, resampled
from .settings import MOST_IMPORTANCE_DIMENSIONS

_FEW_DIMENSIONS = 3
MAX_POINTS = 2**22
_BATCH_POINTS, _BITS = 2**9, 30
_FEWEST_BATCHES, _MOST_AT_ONCE = 16, 128
_KEPT, _MARGIN = 5000, 1.1


@cache
def _sobol(ndim: int) -> Array:
    return (qmc.Sobol(ndim, bits=_BITS, rng=0).random(_BATCH_POINTS) * 2**_BITS).astype(np.int32)


def _batches(ndim: int, count: int, size: int, generator: np.random.Generator) -> Array:
    """Independent batches, end to end: the same Sobol points, each with its own random digital shift."""
    shifts = generator.integers(2**_BITS, size=(count, 1, ndim), dtype=np.int32)
    return ((_sobol(ndim)[:size] ^ shifts).reshape(-1, ndim) + 0.5) / 2**_BITS


def sample(run: Run) -> Draws:
    """Adapt a proposal, then draw independent batches from it; their spread is the evidence's error."""
    if run.largest_block > MOST_IMPORTANCE_DIMENSIONS:
        raise InputError(
            f"{run.largest_block} parameters are too many dimensions for importance sampling, "
            f"which takes up to {MOST_IMPORTANCE_DIMENSIONS}. Use dynesty or emcee."
        )
    generator, wanted = np.random.default_rng(run.seed), run.effective_samples
    most = MAX_POINTS // max(2 * len(run.blocks), 1)
    # Few parameters leave the data nothing to blur a mode with, and make points cheap.
    thorough = run.density.free_ndim <= _FEW_DIMENSIONS
    fewest = 4 * _FEWEST_BATCHES if thorough else _FEWEST_BATCHES
    batch = _BATCH_POINTS // 2 if run.blocks else _BATCH_POINTS
    with progress_bar("importance", run.progress, wanted, "sample") as bar:
        proposal = Proposal.adapted(run, generator, thorough)
        parts: list[Points] = []
        log_weights, size = np.empty(0), 0.0
        while size < wanted and len(log_weights) < most:
            lacking = math.ceil(_MARGIN * (wanted / size - 1) * len(log_weights) / batch) if size else fewest
            cube = _batches(proposal.mixture.ndim + 1, min(max(lacking, 2), _MOST_AT_ONCE), batch, generator)
            parts.append(proposal.draw(run, cube, generator))
            log_weights = np.concatenate([log_weights, parts[-1].log_weight])
            size = effective_size(log_weights)
            bar.update(max(min(int(size), wanted) - bar.n, 0))
    estimates = np.exp(log_weights - log_weights.max()).reshape(-1, batch).mean(axis=1)
    log_evidence = float(log_weights.max() + np.log(estimates.mean()))
    error = float(estimates.std(ddof=1) / estimates.mean() / np.sqrt(len(estimates)))
    converged = proposal.reached_posterior and size >= wanted
    trouble = "" if converged else f"importance sampling reached only {size:.0f} effective samples"
    picks = resampled(log_weights, max(2 * _KEPT if thorough else _KEPT, 2 * wanted), generator)
    z, log_likelihood, _ = (np.concatenate(column)[picks] for column in zip(*parts, strict=True))
    return Draws(z, log_likelihood, min(size, len(picks)), log_evidence, error, trouble)
