"""The proposal that all three samplers draw from: a Gaussian mixture that is adapted to the posterior.

The mixture is fitted by importance sampling, at ever higher powers of the likelihood. All points are in z, the
coordinates in which the prior is a standard normal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..mixtures import Mixture, fit_mixture
from ..units import Array
from .blockwise import BlockDraws, ConditionalProposal, Integrator, shared_columns
from .run import Points, Region, Run, as_normal, check_any_likely, effective_size, log_prior, systematic

# One draw where the posterior is dense and the mixture is thin outweighs thousands of others, so the mixture errs on
# the wide side. Each fitted component is widened a little, and has a copy that is widened more.
_CORE_WIDTH, _COPY_WIDTH, _COPY_WEIGHT = 1.2, 2.4, 0.33
# One more component spans all the samples, for the ends of ridges. The prior is a component too.
_SPAN_WIDTH, _SPAN_WEIGHT, _PRIOR_WEIGHT = 1.5, 0.2, 0.03
_MOST_WIDENED_AXES = 2.5
_ITERATIONS, _DENOISE_EVERY = 10, 3  # so that the last iteration is denoised
_FEWEST_COMPONENTS, _COMPONENTS, _MOST_COMPONENTS, _RESAMPLED = 4, 8, 12, 2000
_OCCUPIED, _REGION_WEIGHT, _EMPTY_REGION_WEIGHT = 3e-4, 0.26, 0.04
_PATCHED_POINTS, _PATCHES, _PATCH_WEIGHT = 200, 4, 0.25

_MOST_STAGES, _STAGE_POINTS, _MOST_PRIOR_POINTS = 60, 2**12, 2**21
_STAGE_EFFECTIVE, _THOROUGH_EFFECTIVE = 500, 2500  # the effective samples that a stage, and a thorough search, aim for
_GOOD_EFFICIENCY, _FAIR_EFFICIENCY, _MOST_REFITS = 0.2, 0.1, 3
_FEW_DIMENSIONS = 6  # a thorough search allows two more refits for each dimension beyond these
_CLIPPED_SHARE = 0.0007

_SYSTEM_STAGE_POINTS, _SYSTEM_EFFICIENCY, _MOST_SYSTEM_REFITS = 512, 0.25, 4
_SHARED_COMPONENTS, _OWN_COMPONENTS = 4, 12
_FEWEST_TRIES, _MOST_TRIES = 6, 64
_TOTAL_VARIANCE = 0.7  # of ln of the integral over all the blocks, which sets the number of tries
_TOLERATED_VARIANCE, _FLATTENING, _FIRST_FIT_WEIGHT = 2.5, 0.5, 0.3


@dataclass(frozen=True, eq=False)
class Proposal:
    """A distribution that is close to the posterior.

    Attributes
    ----------
    mixture : Mixture
        Of all the coordinates; or, for a run with blocks, of those that the blocks share.
    integrator : Integrator or None
        Draws each block's own coordinates, for a run with blocks.
    reached_posterior : bool
        Whether the adaptation reached the likelihood's full power.
    """

    mixture: Mixture
    integrator: Integrator | None = None
    reached_posterior: bool = True

    @classmethod
    def adapted(cls, run: Run, generator: np.random.Generator, thorough: bool = False) -> "Proposal":
        """Adapt a proposal to a run's posterior. A ``thorough`` search is slower, and finds thinner modes."""
        return _adapt_by_block(run, generator) if run.blocks else _adapt(run, generator, thorough)

    def refitted(self, points: Points, generator: np.random.Generator) -> "Proposal":
        """Return a proposal that is fitted to weighted draws of this one, for a run with no blocks."""
        return Proposal(_fit_weighted(points.z, _clip_largest(points.log_weight), generator, _COMPONENTS))

    def evaluate(self, run: Run, z: Array, generator: np.random.Generator) -> Points:
        """Return whole points at the mixture's coordinates ``z``, each weighted by its likelihood.

        With blocks, the weight is the likelihood integrated over the blocks' own coordinates.
        """
        if self.integrator:
            return self.integrator.points(run, z, generator)
        log_likelihood = run.log_likelihood(z)
        return Points(z, log_likelihood, log_likelihood)

    def draw(self, run: Run, cube: Array, generator: np.random.Generator) -> Points:
        """Return weighted points from uniform numbers, (n, mixture.ndim + 1). The mean weight is the evidence."""
        z = self.mixture.draw(cube[:, 0], as_normal(cube[:, 1:]))
        points = self.evaluate(run, z, generator)
        return Points(points.z, points.log_likelihood, points.log_weight + log_prior(z) - self.mixture.log_density(z))


def random_points(mixture: Mixture, count: int, generator: np.random.Generator) -> Array:
    """Return independent draws of a mixture, (count, ndim)."""
    return mixture.draw(generator.random(count), generator.standard_normal((count, mixture.ndim)))


def _adapt(run: Run, generator: np.random.Generator, thorough: bool) -> Proposal:
    """Unless it is ``thorough``, the search stops once another fit would cost more than the draws that it saves."""
    count, components = (2 * _STAGE_POINTS, _MOST_COMPONENTS) if thorough else (_STAGE_POINTS, _COMPONENTS)
    z, log_likelihood = _explore_prior(run, (3 if thorough else 2) * count, generator)
    refits = _MOST_REFITS + thorough * max(run.density.free_ndim - _FEW_DIMENSIONS, 0) * 2
    # log_base is each point's ln weight without the likelihood: the prior over the mixture that drew it.
    log_base, power, stages = np.zeros(len(z)), 0.0, list[tuple[Array, Array]]()
    for _ in range(_MOST_STAGES):
        at_posterior, valid = power == 1, np.isfinite(log_likelihood)
        clipped = log_base.copy()
        if power > 0 and valid.any():
            tempered = power * log_likelihood[valid]
            clipped[valid] = _clip_largest(log_base[valid] + tempered) - tempered
        power, log_weights = _raise_power(clipped, log_likelihood, power)
        stages = [*(stages if at_posterior else []), (z[valid], log_weights[valid])]
        pooled, log_weights = _pool(stages)
        mixture = _fit_weighted(pooled, log_weights, generator, components)
        efficiency = effective_size(log_base + log_likelihood) / len(z)
        if at_posterior and efficiency < (_GOOD_EFFICIENCY if thorough else _FAIR_EFFICIENCY):
            # The heaviest points are where the earlier mixtures were too thin.
            heaviest = pooled[np.argsort(log_weights)[-_PATCHED_POINTS:]]
            mixture = mixture.blended(defensive_mixture(heaviest, generator, _PATCHES), _PATCH_WEIGHT)
        mixture = _with_thin_regions(mixture, run.density.thin_regions, pooled, log_weights)
        if thorough:
            is_good = at_posterior and effective_size(log_weights) >= _THOROUGH_EFFECTIVE
        else:
            is_good = efficiency >= _FAIR_EFFICIENCY
        if power == 1 and (is_good or len(stages) > refits):
            break
        z = random_points(mixture, count, generator)
        log_base, log_likelihood = log_prior(z) - mixture.log_density(z), run.log_likelihood(z)
    return Proposal(mixture, None, power == 1)


def _adapt_by_block(run: Run, generator: np.random.Generator) -> Proposal:
    """Fit each block alone, and then the coordinates that the blocks share.

    The other blocks may move the shared coordinates to where a block's first mixture is poor. That block is fitted
    again there, and keeps part of its first mixture, because a tail that is seldom drawn would appear to be empty.
    """
    alone = run.by_block(lambda own, _, generator: _adapt(own, generator, thorough=True).mixture, generator)
    conditionals = [ConditionalProposal(joint, block.shared) for joint, block in zip(alone, run.blocks, strict=True)]
    integrator = Integrator(tuple(conditionals), _FEWEST_TRIES)
    ndim = max(len(shared_columns(run.blocks)), 1)  # if nothing is shared, the samplers move in one dummy coordinate
    mixture, power, refits, count = Mixture.gaussian(np.zeros(ndim), np.eye(ndim)), 0.0, 0, _SYSTEM_STAGE_POINTS
    for _ in range(_MOST_STAGES):
        shared = random_points(mixture, count, generator)
        drawn, at_posterior = integrator.draw_blocks(run, shared, generator), power == 1
        log_integral = np.sum([draws.log_integral for draws in drawn], axis=0)
        if np.isfinite(log_integral).sum() < 100 and count < 32 * _SYSTEM_STAGE_POINTS:
            count *= 4
            continue
        power, log_weights = _raise_power(log_prior(shared) - mixture.log_density(shared), log_integral, power)
        mixture = _fit_weighted(shared, log_weights, generator, _SHARED_COMPONENTS)
        weights = np.exp(log_weights - log_weights.max())
        variances = [float(np.average(draws.weight_variance, weights=weights)) for draws in drawn]
        for index, (block, draws) in enumerate(zip(run.blocks, drawn, strict=True)):
            if variances[index] > _TOLERATED_VARIANCE:
                joint = _refit_block(draws, log_weights, generator).blended(alone[index], _FIRST_FIT_WEIGHT)
                conditionals[index] = ConditionalProposal(joint, block.shared)
        tries = min(max(math.ceil(sum(variances) / _TOTAL_VARIANCE), _FEWEST_TRIES), _MOST_TRIES)
        integrator, refits = Integrator(tuple(conditionals), tries), refits + at_posterior
        if power == 1 and (effective_size(log_weights) >= _SYSTEM_EFFICIENCY * count or refits == _MOST_SYSTEM_REFITS):
            break
        count = _SYSTEM_STAGE_POINTS
    return Proposal(mixture, integrator, power == 1)


def _refit_block(draws: BlockDraws, log_weights: Array, generator: np.random.Generator) -> Mixture:
    """Fit a block's draws, with the weights of their shared coordinates flattened so that the fit is broad in those."""
    own = (_FLATTENING * log_weights[:, None] + np.log(draws.shares)).ravel()
    return _fit_weighted(draws.z.reshape(len(own), -1), own, generator, _OWN_COMPONENTS)


def _explore_prior(run: Run, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return draws of the prior and their ln L: ``count`` of them, or more if few have any likelihood."""
    while True:
        z = generator.standard_normal((count, run.density.ndim))
        log_likelihood = run.log_likelihood(z)
        if np.isfinite(log_likelihood).sum() >= 2 * _STAGE_EFFECTIVE or count >= _MOST_PRIOR_POINTS:
            return z, log_likelihood
        count *= 4


def _raise_power(log_base: Array, log_likelihood: Array, power: float) -> tuple[float, Array]:
    """Return the next power of the likelihood that these points can represent, and their ln weights at that power."""
    check_any_likely(log_likelihood)
    valid, log_weights = np.isfinite(log_likelihood), np.full(len(log_base), -np.inf)
    log_base, log_likelihood = log_base[valid], log_likelihood[valid]
    if power < 1:
        available = effective_size(log_base + power * log_likelihood)
        power = _highest_power(log_base, log_likelihood, power, min(_STAGE_EFFECTIVE, 0.5 * available))
    log_weights[valid] = log_base + power * log_likelihood
    return power, log_weights


def _highest_power(log_base: Array, log_likelihood: Array, power: float, wanted: float) -> float:
    """Return the highest power of the likelihood, from ``power`` to 1, that keeps ``wanted`` effective samples."""
    if effective_size(log_base + log_likelihood) >= wanted:
        return 1.0
    # This bisection takes under a millisecond. Importing scipy.optimize for brentq would take longer than a whole fit.
    low, high = -40.0, 0.0  # ln of the step, which may be tiny
    for _ in range(14):
        middle = 0.5 * (low + high)
        enough = effective_size(log_base + (power + (1 - power) * math.exp(middle)) * log_likelihood) >= wanted
        low, high = (middle, high) if enough else (low, middle)
    return power + (1 - power) * math.exp(low)


def _clip_largest(log_weights: Array) -> Array:
    """Lower the few largest weights to the next, so that they do not dominate the fit."""
    clipped = max(int(_CLIPPED_SHARE * np.isfinite(log_weights).sum()), 1)
    return np.minimum(log_weights, np.partition(log_weights, -clipped)[-clipped])


def _pool(stages: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Join the points and ln weights of several stages. Each stage counts in proportion to its effective size."""
    scaled = []
    for _, log_weights in stages:
        weights = np.exp(log_weights - log_weights.max())
        scaled.append(log_weights - log_weights.max() + np.log(weights.sum() / (weights @ weights)))
    return np.concatenate([z for z, _ in stages]), np.concatenate(scaled)


def _fit_weighted(z: Array, log_weights: Array, generator: np.random.Generator, most: int) -> Mixture:
    """Fit up to ``most`` components to weighted points: as many as the points constrain, at ndim² / 2 numbers each."""
    size = effective_size(log_weights)
    counts = np.bincount(systematic(log_weights, int(np.clip(2 * size, _RESAMPLED, 3 * _RESAMPLED)), generator))
    components, used = min(max(int(size / z.shape[1] ** 2), _FEWEST_COMPONENTS), most), np.flatnonzero(counts)
    return defensive_mixture(z[used], generator, components, counts[used].astype(float))


def defensive_mixture(
    z: Array, generator: np.random.Generator, components: int = _COMPONENTS, counts: Array | None = None
) -> Mixture:
    """Fit a mixture to points (n, ndim) that each represent ``counts`` samples, and add wide tails and the prior."""
    ndim, counts = z.shape[1], np.ones(len(z)) if counts is None else counts
    centre, identity = counts @ z / counts.sum(), np.eye(ndim)
    offsets = (z - centre).T
    covariance = (offsets * counts) @ offsets.T / counts.sum()
    overall = Mixture.gaussian(centre, np.linalg.cholesky(covariance + (1e-16 + 1e-13 * covariance.trace()) * identity))
    effective_share = counts.sum() / (counts @ counts)  # under 1 if points are repeated

    def regularised(scatter: Array, sizes: Array, iteration: int) -> Array:
        # A few pseudo-samples keep a component with few real ones from collapsing.
        covariances = (scatter + 0.01 * ndim * identity) / (sizes[:, None, None] + ndim / 4)
        if iteration % _DENOISE_EVERY == 0:
            covariances = _denoised(covariances, effective_share * sizes)
        return np.linalg.cholesky(covariances)

    memberships = _nearest_seeds(overall.whitening @ offsets, counts, components, generator)
    fitted = fit_mixture(z, counts, overall, memberships, regularised, _ITERATIONS)
    (span,) = _widened(overall.roots[0], _SPAN_WIDTH)
    cores, copies = span @ _widened(np.linalg.solve(span, fitted.roots), _CORE_WIDTH, _COPY_WIDTH)
    weights = (1 - _SPAN_WEIGHT - _PRIOR_WEIGHT) * fitted.weights
    return replace(
        fitted,
        weights=np.concatenate([(1 - _COPY_WEIGHT) * weights, _COPY_WEIGHT * weights, [_SPAN_WEIGHT, _PRIOR_WEIGHT]]),
        means=np.concatenate([fitted.means, fitted.means, [centre, np.zeros(ndim)]]),
        roots=np.concatenate([cores, copies, [span, identity]]),
    )


def _nearest_seeds(y: Array, counts: Array, components: int, generator: np.random.Generator) -> Array:
    """Choose seeds among points (ndim, n) as k-means++ does, and return whether each is each point's nearest."""
    distances: list[Array] = []
    nearest, chance = np.full(len(counts), np.inf), counts
    while len(distances) < components and (cumulative := np.cumsum(chance))[-1] > 0:
        seed = np.searchsorted(cumulative, generator.random() * cumulative[-1], side="right")
        distances.append(((y - y[:, seed, None]) ** 2).sum(axis=0))
        nearest = np.minimum(nearest, distances[-1])
        chance = counts * nearest
    return np.array(distances) == nearest


def _denoised(covariances: Array, sizes: Array) -> Array:
    """Shrink each eigenvalue towards 1 by its sampling error, for covariances estimated from ``sizes`` samples."""
    variances, axes = np.linalg.eigh(covariances)
    ln_variances, noise = np.log(variances), 2 * np.sqrt(np.minimum(variances.shape[1] / sizes[:, None], 1))
    variances = np.exp(np.sign(ln_variances) * np.sqrt(np.maximum(ln_variances**2 - noise**2, 0)))
    return (axes * variances[:, None, :]) @ axes.swapaxes(1, 2)


def _widened(roots: Array, *factors: float) -> Array:
    """Widen Cholesky factors along their narrow axes, and return the result for each factor along a new first axis.

    No axis grows beyond a width of 1, where draws would be wasted. Each widened axis costs draws, so many narrow axes
    share the growth that a few would get.
    """
    axes, widths, _ = np.linalg.svd(roots)
    ln_factors = np.log(factors).reshape(-1, *[1] * widths.ndim)
    growth, most = np.minimum(np.maximum(-np.log(widths), 0), ln_factors), _MOST_WIDENED_AXES * ln_factors
    widths = widths * np.exp(growth * most / np.maximum(growth.sum(axis=-1, keepdims=True), most))
    # QR gives a triangular factor without squaring the widths, which would cost a thin axis its precision.
    upper = np.linalg.qr((axes * widths[..., None, :]).swapaxes(-1, -2)).R
    return upper.swapaxes(-1, -2) * np.sign(np.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]


def _with_thin_regions(mixture: Mixture, regions: Sequence[Region], z: Array, log_weights: Array) -> Mixture:
    """Add a component in each region. Its weight is small unless the points show some posterior there."""
    if not regions:
        return mixture
    weights, (span,) = np.exp(log_weights - log_weights.max()), _widened(np.linalg.inv(mixture.whitening), _SPAN_WIDTH)
    for region in regions:
        columns, (centres, widths) = list(region), np.transpose(list(region.values()))
        is_occupied = weights @ np.all(abs(z[:, columns] - centres) < 2 * widths, axis=1) > _OCCUPIED * weights.sum()
        # In all other coordinates the component spans the samples.
        mean, covariance = mixture.centre.copy(), span @ span.T
        covariance[columns], covariance[:, columns] = 0, 0
        mean[columns], covariance[columns, columns] = centres, widths**2
        component = Mixture.gaussian(mean, np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal())))
        mixture = mixture.blended(component, (_REGION_WEIGHT if is_occupied else _EMPTY_REGION_WEIGHT) / len(regions))
    return mixture
