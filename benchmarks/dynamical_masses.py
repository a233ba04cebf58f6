"""Dynamical masses from log L and age on the consensus tracks: python benchmarks/dynamical_masses.py

A plain quadrature, with each object's system left out of the floor on the error. It needs COOLTRACK_DATA.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scoring import within

from cooltrack_retrieval.build.consensus.dynamical import benchmarks, error_floor
from cooltrack_retrieval.build.consensus.evolution import MASS_RANGE, blend


class Outcome(NamedTuple):
    """``rank`` is the chance that the fitted mass is under the dynamical one, with the errors of both."""

    name: str
    floor: float
    dynamical: float
    percentiles: np.ndarray
    rank: float
    rank_of_median: float


def outcomes(tracks, floor=None):
    """With a log-uniform prior on mass, and the tracks' own hot start."""
    masses, found = np.geomspace(*MASS_RANGE, 2000), []
    for one in benchmarks():
        system = [other.name for other in benchmarks() if other.system == one.system]
        used = error_floor(tracks, system) if floor is None else floor
        miss = tracks.log_l(masses[:, None], one.age) - one.log_l.mean()
        variance = tracks.error(masses[:, None], one.age, used)[..., 0] ** 2 + one.log_l.var()
        below = np.cumsum(np.nansum(np.exp(-0.5 * miss**2 / variance) / np.sqrt(variance), axis=1))
        below /= below[-1]
        ranks, median = np.interp(one.mass, masses, below), np.median(one.mass)
        percentiles = np.interp([0.16, 0.5, 0.84], below, masses)
        found.append(Outcome(one.name, used, median, percentiles, ranks.mean(), np.median(ranks)))
    return found


def bias(found):
    """The mean ratio of fitted to dynamical mass, in the logarithm, less one."""
    return np.expm1(np.mean([np.log(one.percentiles[1] / one.dynamical) for one in found]))


if __name__ == "__main__":
    tracks = blend(Path(os.environ["COOLTRACK_DATA"]))
    found = outcomes(tracks)
    print("| Object | Dynamical | From log L and age | Rank | Floor without it |\n| --- | --- | --- | --- | --- |")
    for one in found:
        low, median, high = one.percentiles
        fitted = f"{median:.1f} ({low:.1f}–{high:.1f})"
        print(f"| {one.name} | {one.dynamical:.1f} | {fitted} | {one.rank:.3f} | {one.floor:.3f} |")
    print(f"\nFloor from all {len(found)}: {error_floor(tracks):.3f} dex")
    for label, cases in (("With the floor", found), ("Spread alone", outcomes(tracks, 0.0))):
        both, bare = ([getattr(one, field) for one in cases] for field in ("rank", "rank_of_median"))
        print(
            f"{label}: {within(both, 0.68):.0%} in 68%, {within(both, 0.95):.0%} in 95%, bias {bias(cases):+.1%}; "
            f"taking dynamical masses as exact, {within(bare, 0.68):.0%} and {within(bare, 0.95):.0%}"
        )
