"""Fits a mixture to a posterior, by importance sampling at ever higher powers of the likelihood."""

import numpy as np

from ..units import Array
from .mixture import Mixture
from .run import Run, check_any_likely, effective_size, next_power, systematic

MAX_STAGES = 60
_STAGE_POINTS, _MOST_PRIOR_POINTS = 2**12, 2**21
_FITTED, _RESAMPLED = 500, 2000
_GOOD_EFFICIENCY, _FAIR_EFFICIENCY, _MOST_REFITS = 0.3, 0.1, 3
_COMPONENTS, _FEWEST_COMPONENTS, _LEVELLED_SHARE = 8, 4, 0.01
_FEW_DIMENSIONS = 6  # each further one earns two more fits


def fitted_to(z: Array, log_weights: Array, generator: np.random.Generator, detail: int = 1) -> Mixture:
    """A mixture through weighted points. ``detail`` multiplies its components, and the points that they see."""
    counts = np.bincount(systematic(log_weights, detail * _RESAMPLED, generator))
    used = np.flatnonzero(counts)
    return Mixture.fitted(z[used], generator, detail * _COMPONENTS, counts[used].astype(float))


def raised(log_base: Array, log_likelihood: Array, power: float) -> tuple[float, Array, float]:
    """The next power that these points can show, their ln weights at it, and their effective size at the last."""
    check_any_likely(log_likelihood)
    valid, log_weights = np.isfinite(log_likelihood), np.full(len(log_base), -np.inf)
    log_base, log_likelihood = log_base[valid], log_likelihood[valid]
    available = effective_size(log_base + power * log_likelihood)
    if power < 1:
        power = next_power(log_base, log_likelihood, power, min(_FITTED, 0.5 * available))
    log_weights[valid] = log_base + power * log_likelihood
    return power, log_weights, available


def _from_the_prior(run: Run, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    while True:
        z = generator.standard_normal((count, run.density.ndim))
        log_likelihood = run.log_likelihood(z)
        if np.isfinite(log_likelihood).sum() >= 2 * _FITTED or count >= _MOST_PRIOR_POINTS:
            return z, log_likelihood
        count *= 4


def _levelled(log_weights: Array) -> Array:
    """With the largest cut down to the next, so that a few lucky points do not take the whole mixture."""
    most = max(int(_LEVELLED_SHARE * np.isfinite(log_weights).sum()), 1)
    return np.minimum(log_weights, np.partition(log_weights, -most)[-most])


def _fitted_to_all(stages: list[tuple[Array, Array]], generator: np.random.Generator, most: int) -> Mixture:
    """Each stage's points count by their effective number. A component has about ndim² / 2 numbers to learn."""
    z = np.concatenate([z for z, _ in stages])
    weights = [own - np.logaddexp.reduce(own) + np.log(effective_size(own)) for _, own in stages]
    size = effective_size(log_weights := np.concatenate(weights))
    counts = np.bincount(systematic(log_weights, int(np.clip(2 * size, _RESAMPLED, 3 * _RESAMPLED)), generator))
    components, used = int(np.clip(size / z.shape[1] ** 2, _FEWEST_COMPONENTS, most)), np.flatnonzero(counts)
    return Mixture.fitted(z[used], generator, components, counts[used].astype(float))


def adapted(run: Run, generator: np.random.Generator, thorough: bool) -> tuple[Mixture, bool]:
    """The mixture, and whether it reached the posterior. A ``thorough`` search is slower, and finds thinner modes.

    Any other stops as soon as another fit would cost more than the draws that it could save.
    """
    count, most = (2 * _STAGE_POINTS, 3 * _COMPONENTS) if thorough else (_STAGE_POINTS, _COMPONENTS)
    z, log_likelihood = _from_the_prior(run, (3 if thorough else 2) * count, generator)
    refits = _MOST_REFITS + thorough * max(run.density.free_ndim - _FEW_DIMENSIONS, 0) * 2
    log_base, power, stages = np.zeros(len(z)), 0.0, list[tuple[Array, Array]]()
    for _ in range(MAX_STAGES):
        check_any_likely(log_likelihood)
        at_posterior, valid = power == 1, np.isfinite(log_likelihood)
        levelled = log_base.copy()
        if power > 0:
            levelled[valid] = _levelled(log_base[valid] + power * log_likelihood[valid]) - power * log_likelihood[valid]
        power, log_weights, _ = raised(levelled, log_likelihood, power)
        stages = [*(stages if at_posterior else []), (z[valid], log_weights[valid])]
        mixture = _fitted_to_all(stages, generator, most)
        efficiency = effective_size(log_base + log_likelihood) / len(z)
        is_good = efficiency >= _GOOD_EFFICIENCY and at_posterior if thorough else efficiency >= _FAIR_EFFICIENCY
        if power == 1 and (is_good or len(stages) > refits):
            break
        z = mixture.draw(generator.random(count), generator.standard_normal((count, mixture.ndim)))
        log_base, log_likelihood = -mixture.log_ratio(z), run.log_likelihood(z)
    return mixture, power == 1
