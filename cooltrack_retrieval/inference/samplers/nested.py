"""dynesty (Speagle 2020), with the evidence."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import dynesty
import numpy as np
from scipy.special import ndtri

from ...progress import progress_bar
from .problem import CHECKPOINT_SECONDS, Draws, Problem, effective_size, resampled

MAX_CALLS = 20_000_000
# Proposals are always made this many at a time, so that a seed means the same with any pool or none.
_QUEUE = 8
_REMAINING_LOG_EVIDENCE = 0.02


class _Queue:
    """A pool of a fixed size, whatever is behind it."""

    size = _QUEUE

    def __init__(self, pool: Any) -> None:
        self._map = map if pool is None else pool.map

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return list(self._map(function, list(items)))


def sample(problem: Problem) -> Draws:
    """Static nested sampling, with enough live points to give about the wanted effective samples."""
    retrieval, path, queue = problem.retrieval, problem.checkpoint, _Queue(problem.pool)
    if path:
        problem.check_picklable("dynesty's checkpoint")
    resuming = path is not None and path.exists()
    few = retrieval.ndim <= 7
    # One luminosity makes a thin ridge in two or three dimensions, and fewer points lose its ends.
    # A likelihood in Python is too slow for that many.
    least = 500 if retrieval.ndim <= 3 and not retrieval._in_python else 25 * retrieval.ndim
    with progress_bar("dynesty", problem.progress) as bar, warnings.catch_warnings():
        # A plateau is expected where the data are only limits, and dynesty allows for it.
        warnings.filterwarnings("ignore", module="dynesty")
        if resuming:
            sampler = dynesty.NestedSampler.restore(str(path), pool=queue)
        else:
            sampler = dynesty.NestedSampler(
                retrieval.log_likelihood,
                retrieval.prior_transform,
                retrieval.ndim,
                nlive=max(problem.effective_samples // 3, least),
                sample="unif" if few else "rwalk",
                bootstrap=0,
                enlarge=6.0 if few else 1.25,  # with less, ellipsoids lose the thin tails of curved posteriors
                first_update={"min_eff": 30},
                rstate=np.random.default_rng(problem.seed),
                pool=queue,
                queue_size=_QUEUE,
                use_pool={"update_bound": False},
            )
        sampler.run_nested(
            dlogz=_REMAINING_LOG_EVIDENCE,
            maxcall=MAX_CALLS,
            print_progress=problem.progress,
            print_func=lambda *_, **__: bar.update(),
            checkpoint_file=None if path is None else str(path),
            checkpoint_every=CHECKPOINT_SECONDS,
            resume=resuming,
        )
    results = sampler.results
    picks = resampled(results["logwt"], max(len(results["logwt"]), 4000), np.random.default_rng([problem.seed, 1]))
    trouble = f"dynesty stopped after {MAX_CALLS} likelihoods" * bool(sampler.ncall >= MAX_CALLS)
    z = ndtri(np.clip(results["samples_u"][picks], 1e-16, 1 - 1e-16))
    return Draws(
        z, effective_size(results["logwt"]), float(results["logz"][-1]), float(results["logzerr"][-1]), trouble
    )
