"""emcee (Foreman-Mackey et al. 2013), vectorised, and run until it has converged."""

import math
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
from .run import CHECKPOINT_SECONDS, Draws, Run, draws_for, resampled

MAX_STEPS = 10_000
MOST_STORED = 1000
_BLOCK, _FIRST_CHECK = 40, 120
_CORRELATION_TIMES = 50
_BURN_IN = 0.1
_KEPT = 20_000
_SHORT_STRIDE = 0.1  # of the gap between two walkers, for one that is on a thinner sheet than the rest
_STEPS_TO_A_STRIDE = 4
_WALKERS, _FEW_WALKERS, _STARTING_DRAWS = 48, 40, 1024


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
    offers: int = 1  # of independent draws, to each walker in each step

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
        state, counts = self.state, [self.length, self.stride, self.goal, self.offers]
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


class _Move(emcee.moves.Move):
    """Each walker is offered some independent draws of the proposal in turn, which carry it between modes.

    They are drawn for many steps at once, as they depend on no walker. Every few steps differential evolution follows,
    to explore what the proposal misses; it misses little in the few coordinates that blocks share.
    """

    def __init__(self, run: Run, proposal: Proposal, chain: _Chain, generator: np.random.Generator) -> None:
        self._mixture, self._generator, self._step = proposal.mixture, generator, 0
        self._period = _BLOCK // 2 if run.blocks else _STEPS_TO_A_STRIDE
        self._strides = emcee.moves.DEMove(), emcee.moves.DEMove(gamma0=_SHORT_STRIDE)
        shape = _BLOCK, chain.offers, len(chain.state.coords)
        self._drawn, log_weights = _drawn(run, proposal, math.prod(shape), generator)
        self._log_weights, self._rows = log_weights.reshape(shape), np.arange(math.prod(shape)).reshape(shape)
        self._held = self._weights_of(chain.state)

    def _weights_of(self, state: emcee.State) -> Array:
        return state.log_prob + 0.5 * (state.coords**2).sum(axis=1) - self._mixture.log_ratio(state.coords)

    def propose(self, model: emcee.model.Model, state: emcee.State) -> tuple[emcee.State, Array]:
        log_weights, rows = self._log_weights[self._step], self._rows[self._step]
        taken = np.full(len(self._held), -1)
        for offered, row, luck in zip(log_weights, rows, self._generator.exponential(size=rows.shape), strict=True):
            accepted = offered + luck > self._held
            self._held, taken = np.where(accepted, offered, self._held), np.where(accepted, row, taken)
        state = self.update(state, _walkers_at(self._drawn, taken), taken >= 0)
        self._step += 1
        if self._step % self._period == 0:
            state = self._strides[self._step // self._period % 2].propose(model, state)[0]
            self._held = self._weights_of(state)
        return state, taken >= 0


def _drawn(run: Run, proposal: Proposal, count: int, generator: np.random.Generator) -> tuple[emcee.State, Array]:
    """Independent draws, as walkers, and their ln weights."""
    mixture = proposal.mixture
    z = mixture.draw(generator.random(count), generator.standard_normal((count, mixture.ndim)))
    points = proposal.at(run, z, generator)
    blobs = np.column_stack([points.z, points.log_likelihood]) if run.blocks else None
    return emcee.State(z, points.log_weight - 0.5 * (z**2).sum(axis=1), blobs), points.log_weight - mixture.log_ratio(z)


def _walkers_at(drawn: emcee.State, rows: Array) -> emcee.State:
    return emcee.State(drawn.coords[rows], drawn.log_prob[rows], None if drawn.blobs is None else drawn.blobs[rows])


def _new_chain(run: Run, proposal: Proposal) -> _Chain:
    """Its walkers follow the posterior roughly, with each mode at about its weight."""
    generator, ndim = np.random.default_rng([run.seed, 5]), proposal.mixture.ndim
    walkers, count = (_FEW_WALKERS, _STARTING_DRAWS) if run.blocks else (_WALKERS, 4 * _STARTING_DRAWS)
    drawn, log_weights = _drawn(run, proposal, count, generator)
    offers = draws_for(1.0, log_weights)
    return _Chain(_walkers_at(drawn, resampled(log_weights, max(walkers, 3 * ndim), generator)), offers=offers)


def _begun(run: Run) -> tuple[Proposal, _Chain]:
    """The proposal follows from the seed, so a checkpoint need not hold it."""
    stored = _Chain.load(run.checkpoint) if run.checkpoint and run.checkpoint.exists() else None
    proposal = Proposal.adapted(run, np.random.default_rng(run.seed), thorough=not run.density.is_slow)
    return proposal, stored or _new_chain(run, proposal)


def _advance(run: Run, proposal: Proposal, chain: _Chain) -> None:
    """One block of steps. Seeding it by its place makes a resumed run the same as an unbroken one."""
    generator = np.random.default_rng([run.seed, 4, chain.length])

    def log_posterior(z: Array) -> list[float] | list[tuple[float, Array]]:
        points = proposal.at(run, z, generator)
        values = (points.log_weight - 0.5 * (z**2).sum(axis=1)).tolist()
        if not run.blocks:
            return values
        return list(zip(values, np.column_stack([points.z, points.log_likelihood]), strict=True))

    (walkers, ndim), move = chain.state.coords.shape, _Move(run, proposal, chain, generator)
    sampler = emcee.EnsembleSampler(walkers, ndim, log_posterior, moves=move, vectorize=True)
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
