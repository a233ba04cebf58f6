"""The two steps of a sum over a body's errors, by adaptive importance sampling on fixed quasi-random nodes.

They work in z, where each error's prior is a standard normal. Each point has its own normal proposal, as a mean and
the Cholesky root of a covariance. The caller evaluates the likelihood between the steps.
"""

import math

from ...units import Array
from .compilation import entry_point, helper

TALLY = ("log_sum", "log_squares", "nodes", "is_settled")
_WANTED_SIZE = 170.0  # effective nodes
_WIDER = 1.35  # than the variances that were found
_SHARE_TO_FIT, _SHARE_TO_KEEP = 0.14, 0.5  # of a stage's nodes that must be effective: to fit to, and not to refit
_FAR = 36.0  # a squared distance in z, beyond which a rough sum will do
_LAST_TEMPERED = 10


@entry_point
def propose(
    x: Array,
    active: Array,
    nodes: Array,
    from_prior: int,
    means: Array,
    roots: Array,
    quantiles: Array,
    reach: float,
    columns: Array,
    points: Array,
    z: Array,
    log_ratios: Array,
) -> None:
    """For each ``active`` row of x, whole ``points`` with errors in their ``columns``, and ln of prior over proposal.

    The first ``from_prior`` nodes are left where they are. ``quantiles`` are each error's, at even z within ``reach``.
    """
    count, ndim = nodes.shape
    share, cells = from_prior / count, quantiles.shape[1] - 1
    for index in range(active.size):
        point, volume = active[index], 1.0
        for i in range(ndim):
            volume *= roots[point, i, i]
        for node in range(count):
            row, exponent = index * count + node, 0.0
            for column in range(x.shape[1]):
                points[row, column] = x[point, column]
            for i in range(ndim):
                # Until it is known, an error's column holds the proposal's own deviate.
                value = means[point, i]
                for j in range(i):
                    value += roots[point, i, j] * points[row, columns[j]]
                deviate = (nodes[node, i] - value) / roots[point, i, i] if node < from_prior else nodes[node, i]
                value += roots[point, i, i] * deviate
                points[row, columns[i]], z[row, i] = deviate, value
                exponent += value * value - deviate * deviate
            log_ratios[row] = -math.log(share + (1.0 - share) * math.exp(min(0.5 * exponent, 600.0)) / volume)
            for i in range(ndim):
                position = min(max((z[row, i] + reach) * (0.5 * cells / reach), 0.0), cells - 1e-9)
                cell = int(position)
                low, high = quantiles[i, cell], quantiles[i, cell + 1]
                points[row, columns[i]] = low + (position - cell) * (high - low)


@helper
def _weigh(log_weights: Array, top: float, power: float, weights: Array) -> tuple[float, float]:
    total = squares = 0.0
    for node in range(weights.size):
        weight = weights[node] = math.exp(power * (log_weights[node] - top))
        total, squares = total + weight, squares + weight * weight
    return total, squares


@helper
def _refit(z: Array, weights: Array, total: float, mean: Array, root: Array) -> None:
    for i in range(mean.size):
        centre = 0.0
        for node in range(weights.size):
            centre += weights[node] * z[node, i]
        mean[i] = centre / total
        for j in range(i + 1):
            moment = 0.0
            for node in range(weights.size):
                moment += weights[node] * (z[node, i] - mean[i]) * (z[node, j] - mean[j])
            moment *= _WIDER / total
            for k in range(j):
                moment -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(max(moment, 0.01 * root[i, i] ** 2)) if i == j else moment / root[j, j]


@helper
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@entry_point
def absorb(
    stage: int, active: Array, z: Array, log_weights: Array, means: Array, roots: Array, tallies: Array, weights: Array
) -> int:
    """Add a stage's nodes to each point's `TALLY`, or else move its proposal nearer to its posterior.

    The points that need another stage are moved to the front of ``active``, and their number is returned.
    """
    count, left = weights.size, 0
    for index in range(active.size):
        point, own, top = active[index], log_weights[index * count : (index + 1) * count], -math.inf
        tally, distance, best = tallies[point], 0.0, 0
        for node in range(count):
            if own[node] > top:
                top, best = own[node], node
        if top == -math.inf:
            continue
        for i in range(means.shape[1]):
            distance += z[index * count + best, i] ** 2 if tally[3] else means[point, i] ** 2
        total, squares = _weigh(own, top, 1.0, weights)
        share = total * total / (squares * count)
        if tally[3] or share >= _SHARE_TO_KEEP or distance > _FAR or stage > _LAST_TEMPERED:
            tally[0], tally[2] = _log_sum(tally[0], top + math.log(total)), tally[2] + count
            tally[1] = _log_sum(tally[1], 2.0 * top + math.log(squares))
            if 2.0 * tally[0] - tally[1] >= math.log(_WANTED_SIZE) or distance > _FAR:
                continue
        if share >= _SHARE_TO_FIT:
            tally[3] = 1.0
        power = 1.0
        while total * total < _SHARE_TO_FIT * squares * count and power > 1e-14:
            power *= 0.6 if power > 1e-3 else 0.1
            total, squares = _weigh(own, top, power, weights)
        if share < _SHARE_TO_KEEP:
            _refit(z[index * count : (index + 1) * count], weights, total, means[point], roots[point])
        active[left], left = point, left + 1
    return left
