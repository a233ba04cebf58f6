"""The likelihood of an object's light, as a function of its mass alone."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..cores import one_blas_thread
from ..errors import InputError
from ..fit.problem import Problem
from ..priors.assembly import Prior
from ..priors.distributions import Uniform
from ..samplers.importance import sample
from ..samplers.run import Run
from ..units import Array, plain

_DEPTH, _LARGEST_STEP, _NEAREST = 12.0, 1.5, 0.004  # in ln L, in ln L and in ln mass
_FIRST_NODES, _SAMPLES, _CELLS = 16, 400, 4000


@dataclass(frozen=True, eq=False)
class MassLikelihood:
    """Call it with masses, in M_J or as an astropy quantity, for ln L less its highest value.

    Off the model it is -inf, and so it is far out in the tails, where L is under a hundred-thousandth of its peak.
    """

    masses: Array
    log_likelihood: Array

    def __call__(self, mass: ArrayLike) -> Array:
        return np.interp(plain(mass, "mass"), self.masses, self.log_likelihood, -np.inf, -np.inf)


def _log_evidence(problem: Problem, ln_mass: float, seed: int) -> float:
    """Of the fit at this mass. It has a hair's width, so that there is always something to sample."""
    (companion,), low = problem.target.companions, float(np.exp(ln_mass))
    companion = replace(companion, mass=Prior("one mass", distribution=Uniform(low, 1.00001 * low)))
    try:
        own = Problem(problem.model, replace(problem.target, companions=(companion,)))
    except InputError:  # it is off the model there
        return -np.inf
    return float(sample(Run(own, seed, _SAMPLES, None, None, False)).log_evidence or 0.0)


@one_blas_thread()
def mass_likelihood(problem: Problem, seed: int) -> MassLikelihood:
    """From the evidence at single masses: the posterior's quantiles, then outwards, and then wherever it is steep."""
    from scipy.interpolate import PchipInterpolator

    companion, *others = problem.target.companions
    if others or companion.mass_ratio is not None or companion.mass is not None or companion.total_mass is not None:
        raise InputError("The likelihood of the mass is of one object, with no mass given: that would count twice.")
    run, ends = Run(problem, seed, 2000, None, None, False), np.log(problem.model.mass_range) + np.array([2e-5, -2e-5])
    posterior = np.log(run.parameters(sample(run).z)[:, problem.names.index(problem.companions[0].mass.key)])
    first = np.clip(np.quantile(posterior, np.linspace(0.005, 0.995, _FIRST_NODES)), *ends).tolist()
    found = {at: _log_evidence(problem, at, seed) for at in first}
    peak = max(found.values())
    for at, end in zip((first[0], first[-1]), ends, strict=True):
        step = np.copysign(0.1 * (first[-1] - first[0]), end - at)
        while at != end and found[at] > peak - _DEPTH:
            at, step = float(np.clip(at + step, *ends)), 1.4 * step
            found[at] = _log_evidence(problem, at, seed)

    def is_steep(low: float, high: float) -> bool:
        least, most = sorted((found[low], found[high]))
        is_wide = high - low > 0.15 * (first[-1] - first[0]) and most > peak - 3
        return high - low > _NEAREST and most > peak - _DEPTH + 2 and (is_wide or most - least > _LARGEST_STEP)

    while between := [0.5 * (low + high) for low, high in pairwise(sorted(found)) if is_steep(low, high)]:
        found |= {at: _log_evidence(problem, at, seed) for at in between}
    nodes = np.array([at for at in sorted(found) if np.isfinite(found[at])])
    ln_mass = np.linspace(nodes[0], nodes[-1], _CELLS)
    values = PchipInterpolator(nodes, [found[at] for at in nodes])(ln_mass)
    return MassLikelihood(np.exp(ln_mass), values - values.max())
