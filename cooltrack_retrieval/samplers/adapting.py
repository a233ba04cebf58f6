"""Fits a mixture to a posterior, by importance sampling at ever higher powers of the likelihood."""

from collections.abc import Sequence

import numpy as np

from ..units import Array
from .mixture import Mixture
from .run import Region, Run, check_any_likely, effective_size, next_power, systematic

MAX_STAGES = 60
_STAGE_POINTS, _MOST_PRIOR_POINTS = 2**12, 2**21
_FITTED, _RESAMPLED = 500, 2000
_GOOD_EFFICIENCY, _FAIR_EFFICIENCY, _MOST_REFITS = 0.2, 0.1, 3
_FEWEST_COMPONENTS, _COMPONENTS, _MOST_COMPONENTS, _LEVELLED_SHARE = 4, 8, 12, 0.0007
_OCCUPIED, _REGION_SHARE, _EMPTY_REGION_SHARE = 3e-4, 0.26, 0.04
_HEAVIEST, _PATCHES, _PATCH_SHARE = 200, 4, 0.25
_FEW_DIMENSIONS = 6  # each further one earns two more fits
_ENOUGH = 2500  # effective samples, from which a thorough search has learnt all that it can


def fitted_to(z: Array, log_weights: Array, generator: np.random.Generator, most: int) -> Mixture:
    """A mixture through weighted points, of as many components as they can teach: each has ndim² / 2 numbers."""
    size = effective_size(log_weights)
    counts = np.bincount(systematic(log_weights, int(np.clip(2 * size, _RESAMPLED, 3 * _RESAMPLED)), generator))
    components, used = min(max(int(size / z.shape[1] ** 2), _FEWEST_COMPONENTS), most), np.flatnonzero(counts)
    return Mixture.fitted(z[used], generator, components, counts[used].astype(float))


def _patched(mixture: Mixture, z: Array, log_weights: Array, generator: np.random.Generator) -> Mixture:
    """With more components through the heaviest points, which are where earlier mixtures fell short."""
    heaviest = np.argsort(log_weights)[-_HEAVIEST:]
    return mixture.with_share_of(Mixture.fitted(z[heaviest], generator, _PATCHES), _PATCH_SHARE)


def _with_thin_regions(mixture: Mixture, regions: Sequence[Region], z: Array, log_weights: Array) -> Mixture:
    """Each gets a share, which is small unless these points show some of the posterior within it."""
    weights = np.exp(log_weights - log_weights.max())
    for region in regions:
        inside = np.all([abs(z[:, at] - centre) < 2 * width for at, (centre, width) in region.items()], axis=0)
        is_occupied = weights @ inside > _OCCUPIED * weights.sum()
        mixture = mixture.with_region(region, (_REGION_SHARE if is_occupied else _EMPTY_REGION_SHARE) / len(regions))
    return mixture


def raised(log_base: Array, log_likelihood: Array, power: float) -> tuple[float, Array]:
    """The next power that these points can show, and their ln weights at it."""
    check_any_likely(log_likelihood)
    valid, log_weights = np.isfinite(log_likelihood), np.full(len(log_base), -np.inf)
    log_base, log_likelihood = log_base[valid], log_likelihood[valid]
    if power < 1:
        available = effective_size(log_base + power * log_likelihood)
        power = next_power(log_base, log_likelihood, power, min(_FITTED, 0.5 * available))
    log_weights[valid] = log_base + power * log_likelihood
    return power, log_weights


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


def _pooled(stages: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The points of several stages and their ln weights. Each stage counts by its effective number."""
    weights = [own - np.logaddexp.reduce(own) + np.log(effective_size(own)) for _, own in stages]
    return np.concatenate([z for z, _ in stages]), np.concatenate(weights)


def adapted(run: Run, generator: np.random.Generator, thorough: bool) -> tuple[Mixture, bool]:
    """The mixture, and whether it reached the posterior. A ``thorough`` search is slower, and finds thinner modes.

    Any other stops as soon as another fit would cost more than the draws that it could save.
    """
    count, most = (2 * _STAGE_POINTS, _MOST_COMPONENTS) if thorough else (_STAGE_POINTS, _COMPONENTS)
    z, log_likelihood = _from_the_prior(run, (3 if thorough else 2) * count, generator)
    refits = _MOST_REFITS + thorough * max(run.density.free_ndim - _FEW_DIMENSIONS, 0) * 2
    log_base, power, stages = np.zeros(len(z)), 0.0, list[tuple[Array, Array]]()
    for _ in range(MAX_STAGES):
        at_posterior, valid = power == 1, np.isfinite(log_likelihood)
        levelled = log_base.copy()
        if power > 0 and valid.any():
            levelled[valid] = _levelled(log_base[valid] + power * log_likelihood[valid]) - power * log_likelihood[valid]
        power, log_weights = raised(levelled, log_likelihood, power)
        stages = [*(stages if at_posterior else []), (z[valid], log_weights[valid])]
        seen, log_weights = _pooled(stages)
        mixture = fitted_to(seen, log_weights, generator, most)
        efficiency = effective_size(log_base + log_likelihood) / len(z)
        if at_posterior and efficiency < (_GOOD_EFFICIENCY if thorough else _FAIR_EFFICIENCY):
            mixture = _patched(mixture, seen, log_weights, generator)
        mixture = _with_thin_regions(mixture, run.density.thin_regions, seen, log_weights)
        if thorough:
            is_good = at_posterior and effective_size(log_weights) >= _ENOUGH
        else:
            is_good = efficiency >= _FAIR_EFFICIENCY
        if power == 1 and (is_good or len(stages) > refits):
            break
        z = mixture.draw(generator.random(count), generator.standard_normal((count, mixture.ndim)))
        log_base, log_likelihood = -mixture.log_ratio(z), run.log_likelihood(z)
    return mixture, power == 1
