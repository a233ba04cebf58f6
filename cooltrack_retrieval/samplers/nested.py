"""dynesty (Speagle 2020), with the evidence."""

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import dynesty
import numpy as np

from ..cores import Outcome, Task
from ..progress import progress_bar
from ..units import Array
from .dynesty_check import check_sampler
from .feeding import FedSampler, Feed
from .proposal import Proposal
from .run import CHECKPOINT_SECONDS, Draws, Run, as_normal, effective_size, resampled

MAX_CALLS = 20_000_000
# Proposals are always made this many at a time, so that a seed means the same with any pool or none.
_MOST_TO_FEED = 8
_QUEUE = 8
# What the best live point could still add to ln Z. A fed run's are nearly level, and so measure the rest well.
_REMAINING_DIRECT, _REMAINING_FED = 0.02, 0.5
_LIVE_SHARE = 0.55  # a level likelihood gives nearly two effective samples for each live point, and any other more
_DRAWS_PER_LIVE_POINT = 4
_KEPT = 4000


@dataclass(frozen=True)
class _Queue:
    """A pool of a fixed size, whatever is behind it."""

    run: Run
    size: int = _QUEUE

    def map(self, function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        return self.run.map(function, tasks)


def _is_direct(run: Run) -> bool:
    """The model's errors leave a thin, curved sheet, on which dynesty's own proposals are dear or inexact."""
    density = run.density
    has_errors = density.ndim > density.free_ndim
    return density.is_slow and not (has_errors and density.free_ndim <= _MOST_TO_FEED)


def _direct(run: Run) -> dynesty.sampler.Sampler:
    """On the real prior, with dynesty's own proposals: slow in Python, but sparing of likelihoods."""
    density, queue = run.density, _Queue(run)
    if run.checkpoint:
        run.check_picklable("dynesty's checkpoint")
        if run.checkpoint.exists():
            return dynesty.NestedSampler.restore(str(run.checkpoint), pool=queue)
    few = density.ndim <= 7
    return dynesty.NestedSampler(
        density.log_likelihood,
        density.prior_transform,
        density.ndim,
        nlive=max(run.effective_samples // 3, 25 * density.ndim),
        sample="unif" if few else "rwalk",
        bootstrap=0,
        enlarge=6.0 if few else 1.25,  # with less, ellipsoids lose the thin tails of curved posteriors
        first_update={"min_eff": 30},
        rstate=np.random.default_rng(run.seed),
        pool=queue,
        queue_size=_QUEUE,
        use_pool={"update_bound": False},
    )


def _fed(run: Run) -> dynesty.sampler.Sampler:
    """With an adapted proposal as its prior."""
    if run.checkpoint and run.checkpoint.exists():
        sampler = dynesty.NestedSampler.restore(str(run.checkpoint))
        sampler.sampling.feed.run = run
        return sampler
    generator = np.random.default_rng([run.seed, 2])
    feed = Feed(run, Proposal.adapted(run, generator, thorough=not run.density.is_slow), generator)
    count = int(_LIVE_SHARE * run.effective_samples)
    return dynesty.NestedSampler(
        feed.log_likelihood,
        feed.prior_transform,
        feed.ndim,
        nlive=count,
        live_points=feed.first_points(count),
        bound="none",
        sample=FedSampler(feed=feed),
        first_update={"min_ncall": 0, "min_eff": 100},  # hand over to the feed at once
        update_interval=MAX_CALLS,
        rstate=np.random.default_rng(run.seed),
    )


def _has_enough(sampler: dynesty.sampler.Sampler, log_volume: float, dead: list[float], wanted: int) -> bool:
    """Whether new points have grown dear, and the dead and the live together hold the wanted effective samples."""
    live = sampler.sampling.feed.live_log_likelihoods
    if sampler.ncall < _DRAWS_PER_LIVE_POINT * len(live):
        return False
    return effective_size(np.r_[dead, live + log_volume - np.log(len(live))]) >= 1.1 * wanted


def _finish(sampler: dynesty.sampler.Sampler, run: Run, most_calls: int, step: Callable[[], object]) -> None:
    remaining, saved = _REMAINING_DIRECT if _is_direct(run) else _REMAINING_FED, time.monotonic()
    log_weights = list(sampler.results["logwt"]) if sampler.it > 1 else []
    for dead in sampler.sample(dlogz=remaining, save_bounds=False, resume=sampler.it > 1):
        step()
        log_weights.append(dead.logwt)
        if sampler.ncall >= most_calls:
            break
        is_due = not _is_direct(run) and sampler.it % 50 == 0
        if is_due and _has_enough(sampler, dead.logvol, log_weights, run.effective_samples):
            break
        if run.checkpoint and time.monotonic() - saved >= CHECKPOINT_SECONDS:
            sampler.save(str(run.checkpoint))
            saved = time.monotonic()
    for _ in sampler.add_live_points():
        step()


def sample(run: Run) -> Draws:
    """Static nested sampling, with enough live points to give about the wanted effective samples."""
    most_calls = MAX_CALLS // max(8 * len(run.blocks), 1)
    with progress_bar("dynesty", run.progress) as bar, warnings.catch_warnings():
        # A plateau is expected where the data are only limits, and dynesty allows for it.
        warnings.filterwarnings("ignore", module="dynesty")
        sampler = _direct(run) if _is_direct(run) else _fed(run)
        check_sampler(sampler)
        _finish(sampler, run, most_calls, bar.update)
    results = sampler.results
    log_weights: Array = results["logwt"]
    picks = resampled(log_weights, max(len(log_weights), _KEPT), np.random.default_rng([run.seed, 1]))
    trouble = f"dynesty stopped after {most_calls} likelihoods" if sampler.ncall >= most_calls else ""
    if _is_direct(run):
        z, log_likelihood = as_normal(results["samples_u"][picks]), results["logl"][picks]
    else:
        feed = sampler.sampling.feed
        points = np.array([feed.point_at(place) for place in results["samples"]])[picks]
        z, log_likelihood = points[:, :-2], points[:, -2]
        if not feed.proposal.reached_posterior:
            trouble = "dynesty's proposal never reached the posterior"
    evidence, error = float(results["logz"][-1]), float(results["logzerr"][-1])
    return Draws(z, log_likelihood, effective_size(log_weights), evidence, error, trouble)
