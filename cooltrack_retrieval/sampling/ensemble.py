"""emcee (Foreman-Mackey et al. 2013), vectorised, and run until it has converged."""

import time
from dataclasses import dataclass, field
from pathlib import Path

import emcee
import numpy as np
from scipy import fft

from ..files import replacing
from ..progress import progress_bar
from ..units import Array
from .proposal import Proposal
from .run import CHECKPOINT_SECONDS, Draws, Run, check_any_likely, resampled

MAX_STEPS = 30_000
MOST_STORED = 1000
_BLOCK, _FIRST_CHECK = 50, 300
_CORRELATION_TIMES = 50
_BURN_IN = 0.2
_KEPT = 20_000
_SHORT_STRIDE = 0.1  # of the gap between two walkers, for one that is on a thinner sheet than the rest
_WALKERS, _STARTING_DRAWS = 64, 1024


@dataclass
class _Chain:
    """All that a run needs to go on. It stores every ``stride``-th step, and ``goal`` is the next length to check.

    A step has each walker's whole z and then its ln L. Where the walkers move only in what some blocks share,
    that is their blob.
    """

    state: emcee.State
    steps: list[Array] = field(default_factory=list)
    length: int = 0
    stride: int = 1
    goal: int = _FIRST_CHECK

    def add(self, state: emcee.State, most: int) -> None:
        if self.length % self.stride == 0:
            if state.blobs is None:
                log_likelihood = state.log_prob + 0.5 * (state.coords**2).sum(axis=1)
                self.steps.append(np.column_stack([state.coords, log_likelihood]))
            else:
                self.steps.append(state.blobs.copy())
        self.state, self.length = state, self.length + 1
        if len(self.steps) > most:
            self.steps, self.stride = self.steps[::2], 2 * self.stride

    def save(self, path: Path) -> None:
        state, counts = self.state, [self.length, self.stride, self.goal]
        walkers = np.column_stack([state.coords, state.log_prob])
        blobs = np.empty(0) if state.blobs is None else state.blobs
        with replacing(path) as scratch, scratch.open("wb") as stream:
            np.savez(stream, walkers=walkers, blobs=blobs, steps=self.steps, counts=counts)

    @classmethod
    def load(cls, path: Path) -> "_Chain":
        with np.load(path, allow_pickle=False) as stored:
            walkers, blobs = stored["walkers"], stored["blobs"]
            state = emcee.State(walkers[:, :-1], walkers[:, -1], blobs if blobs.size else None)
            return cls(state, list(stored["steps"]), *stored["counts"].tolist())


def _moves(proposal: Proposal) -> list[tuple[emcee.moves.Move, float]]:
    mixture = proposal.mixture

    def independent(z: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        proposed = mixture.draw(random.rand(len(z)), random.randn(*z.shape))
        both = np.concatenate([z, proposed])
        density = mixture.log_ratio(both) - 0.5 * (both**2).sum(axis=1)
        return proposed, density[: len(z)] - density[len(z) :]

    # Draws from the mixture cross between modes; differential evolution explores what the mixture misses.
    # It misses little in the few coordinates that blocks share.
    share = 0.9 if proposal.integrator else 0.8
    strides = emcee.moves.DEMove(), emcee.moves.DEMove(gamma0=_SHORT_STRIDE)
    return [(emcee.moves.MHMove(independent), share), *((move, (1 - share) / 2) for move in strides)]


def _walkers_from(run: Run, proposal: Proposal) -> emcee.State:
    """They follow the posterior roughly, with each mode at about its weight."""
    generator, mixture = np.random.default_rng([run.seed, 5]), proposal.mixture
    count, draws = (_WALKERS, _STARTING_DRAWS) if run.blocks else (max(_WALKERS, 4 * mixture.ndim), 4 * _STARTING_DRAWS)
    z = mixture.draw(generator.random(draws), generator.standard_normal((draws, mixture.ndim)))
    points = proposal.at(run, z, generator)
    check_any_likely(points.log_weight)
    picks = resampled(points.log_weight - mixture.log_ratio(z), count, generator)
    blobs = np.column_stack([points.z, points.log_likelihood])[picks] if run.blocks else None
    return emcee.State(z[picks], (points.log_weight - 0.5 * (z**2).sum(axis=1))[picks], blobs)


def _begun(run: Run) -> tuple[Proposal, _Chain]:
    """The proposal follows from the seed, so a checkpoint need not hold it."""
    stored = _Chain.load(run.checkpoint) if run.checkpoint and run.checkpoint.exists() else None
    proposal = Proposal.adapted(run, np.random.default_rng(run.seed), thorough=not run.density.is_slow)
    return proposal, stored or _Chain(_walkers_from(run, proposal))


def _advance(run: Run, proposal: Proposal, chain: _Chain) -> None:
    """One block of steps. Seeding it by its place makes a resumed run the same as an unbroken one."""
    generator = np.random.default_rng([run.seed, 4, chain.length])

    def log_posterior(z: Array) -> list[float] | list[tuple[float, Array]]:
        points = proposal.at(run, z, generator)
        values = (points.log_weight - 0.5 * (z**2).sum(axis=1)).tolist()
        if not run.blocks:
            return values
        return list(zip(values, np.column_stack([points.z, points.log_likelihood]), strict=True))

    walkers, ndim = chain.state.coords.shape
    sampler = emcee.EnsembleSampler(walkers, ndim, log_posterior, moves=_moves(proposal), vectorize=True)
    sampler.log_prob_fn = log_posterior  # emcee's wrapper prints every exception, even a Ctrl-C
    chain.state.random_state = np.random.RandomState(np.random.MT19937([run.seed, 2, chain.length])).get_state()
    most = max(MOST_STORED, 4 * run.effective_samples // walkers)
    for state in sampler.sample(chain.state, iterations=_BLOCK, store=False, skip_initial_state_check=True):
        chain.add(state, most)


def correlation_time(series: Array) -> float:
    """The integrated autocorrelation time of (steps, walkers), as emcee estimates it, but for all walkers at once."""
    steps, offsets = len(series), (series - series.mean(axis=0)).T
    if not np.ptp(series, axis=0).all():  # a walker that never moved
        return steps
    size = fft.next_fast_len(2 * steps, real=True)
    spectra = fft.rfft(offsets / np.sqrt((offsets**2).sum(axis=1, keepdims=True)), size)
    times = 2 * np.cumsum(fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), size)[:steps]) - 1
    settled = np.arange(steps) >= 5 * times
    return float(times[settled.argmax()]) if settled.any() else steps


def sample(run: Run) -> Draws:
    """Run until the chain is 50 autocorrelation times long and holds enough independent samples."""
    ndim = run.density.ndim
    with progress_bar("emcee", run.progress, _FIRST_CHECK, "step") as bar:
        proposal, chain = _begun(run)
        walkers, saved = len(chain.state.coords), time.monotonic()
        bar.update(chain.length)
        while True:
            while chain.length < chain.goal:
                _advance(run, proposal, chain)
                bar.total = chain.goal
                bar.update(_BLOCK)
                if run.checkpoint and time.monotonic() - saved >= CHECKPOINT_SECONDS:
                    chain.save(run.checkpoint)
                    saved = time.monotonic()
            kept = np.array(chain.steps[int(_BURN_IN * len(chain.steps)) :])
            slowest = max(1.0, *(correlation_time(kept[..., index]) for index in range(ndim)))
            needed = slowest * max(_CORRELATION_TIMES, run.effective_samples / walkers)
            if len(kept) >= needed or chain.length >= MAX_STEPS:
                break
            goal = 1.1 * needed * chain.stride / (1 - _BURN_IN)
            chain.goal = int(min(np.clip(goal, chain.length + _BLOCK, 3 * chain.length), MAX_STEPS))
    trouble = ""
    if len(kept) < needed:
        trouble = f"emcee stopped after {chain.length} steps, {len(kept) / slowest:.0f} autocorrelation times"
    elif not proposal.reached_posterior:
        trouble = "emcee's proposal never reached the posterior"
    elif run.blocks:  # each block adds to the memory that a sample will take
        kept = kept[-int(1.1 * slowest * run.effective_samples / walkers + 1) :]
    thinned = kept[:: int(max(1, min(np.ceil(len(kept) * walkers / _KEPT), slowest / 2)))].reshape(-1, ndim + 1)
    return Draws(thinned[:, :-1], thinned[:, -1].copy(), len(kept) * walkers / slowest, trouble=trouble, chains=walkers)
