"""Feeds dynesty its new live points from batches of a proposal.

dynesty's prior is the proposal, and its likelihood is L times the real prior over the proposal, so the evidence and the
posterior are the real ones. That likelihood is nearly level, so a point above any bound is cheaply found by rejection:
exactly, with no ellipsoid to cut a ridge short and no walk to correlate the points. Where the proposal is poor, a point
is one of several draws and has their mean weight, which is more level still, and as exact.
"""

import heapq
from typing import Any

import numpy as np
from dynesty.internal_samplers import InternalSampler, SamplerArgument, SamplerReturn

from ..units import Array
from .proposal import Proposal
from .run import Run, draws_for, one_of_each_row

_BATCH_POINTS = 2048
_LEVEL_SHARE = 0.6  # of an effective draw, that each point should be worth


class Feed:
    """An endless row of independent draws. A point is z, then ln L, then the ln likelihood that dynesty sees.

    dynesty's parameters are a point's place in the unit cube. The points that it was handed are kept here, by place.
    """

    def __init__(self, run: Run, proposal: Proposal, generator: np.random.Generator) -> None:
        self.run, self.proposal, self._generator = run, proposal, generator
        self.ndim = proposal.mixture.ndim + 1
        self._cube, self._points, self._next = np.empty((0, self.ndim)), np.empty((0, 1)), 0
        self._tries = 1
        if not run.blocks:  # whose points are such means already
            self._tries = draws_for(_LEVEL_SHARE, self.batch(_BATCH_POINTS)[1][:, -1])
        self._handed: dict[bytes, list[float]] = {}
        self._live: list[float] = []  # a heap of the ln likelihoods of dynesty's live points

    def __getstate__(self) -> dict[str, object]:
        """A checkpoint leaves out the fit and its pool."""
        return self.__dict__ | {"run": None}

    def __deepcopy__(self, memo: object) -> "Feed":
        """dynesty copies its sampler, and a copy would repeat the draws."""
        return self

    def batch(self, count: int) -> tuple[Array, Array]:
        """Places in the unit cube, and their points."""
        cube = np.maximum(self._generator.random((count * self._tries, self.ndim)), 1e-16)
        points = np.column_stack(self.proposal.draw(self.run, cube, self._generator))
        picks, _, log_means = one_of_each_row(points[:, -1].reshape(count, -1), self._generator)
        rows = self._tries * np.arange(count) + picks
        return cube[rows], np.column_stack([points[rows, :-1], log_means])

    def first_points(self, count: int) -> list[Array]:
        """As dynesty takes its ``live_points``."""
        cube, points = self.batch(count)
        self._handed |= {place.tobytes(): point for place, point in zip(cube, points.tolist(), strict=True)}
        self._live = sorted(points[:, -1].tolist())
        return [cube, cube.copy(), points[:, -1].copy()]

    @property
    def live_log_likelihoods(self) -> Array:
        return np.array(self._live)

    @staticmethod
    def prior_transform(cube: Array) -> Array:
        return cube

    def point_at(self, place: Array) -> list[float]:
        if (key := place.tobytes()) not in self._handed:
            self._handed[key] = np.column_stack(self.proposal.draw(self.run, place[None], self._generator))[0].tolist()
        return self._handed[key]

    def log_likelihood(self, place: Array) -> float:
        return self.point_at(place)[-1]

    def above(self, bound: float) -> tuple[Array, float, int]:
        """The next place above the bound, its ln likelihood, and how many draws that took."""
        draws = 0
        while not (better := self._points[self._next :, -1] > bound).any():
            draws += len(better)
            (self._cube, self._points), self._next = self.batch(_BATCH_POINTS // self._tries), 0
        skipped = int(better.argmax())
        self._next += skipped + 1
        place, point = self._cube[self._next - 1], self._points[self._next - 1].tolist()
        self._handed[place.tobytes()] = point
        heapq.heapreplace(self._live, point[-1])  # it takes the place of the worst
        return place, point[-1], draws + skipped + 1


class FedSampler(InternalSampler):
    """dynesty's interface to a `Feed`, which is given as ``feed``."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.feed: Feed = options["feed"]
        self.sampler_kwargs["feed"] = self.feed

    @staticmethod
    def sample(args: SamplerArgument) -> SamplerReturn:
        cube, logl, draws = args.kwargs["feed"].above(args.loglstar)
        return SamplerReturn(
            u=cube, v=cube, logl=logl, ncalls=draws, evaluation_history=[], tuning_info=None, proposal_stats=None
        )
