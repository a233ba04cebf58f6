"""The part of the model's error that all systems have: two unit normals, of the clock and of the mass.

A fit takes it as its own. Here its samples are reweighted to each value on a lattice, which is then interpolated.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..keys import Key
from ..model.evolution_errors import Deviate
from ..results.result import Result
from ..results.starts import other_mass_priors
from ..units import Array

COMMON_ERRORS = ("clock", "mass")
# The logarithm of a weight is nearly a parabola in each error, so a few Chebyshev nodes hold it.
NODES = 4.5 * np.cos(np.pi * (np.arange(7) + 0.5) / 7)
FEW_NODES = math.sqrt(3) * np.array([-1, 0, 1])  # Gauss and Hermite's, for what keeps an error near its prior
LATTICE_SIZE = len(NODES) ** 2
_REACH = 4.5


def interpolation(errors: Array, nodes: Array = NODES) -> Array:
    """The matrix that takes values on the lattice to those at these errors, (n, 2)."""
    from_nodes = np.linalg.inv(chebvander(nodes / _REACH, len(nodes) - 1))
    clock, mass = (chebvander(np.clip(own / _REACH, -1, 1), len(nodes) - 1) @ from_nodes for own in errors.T)
    return (clock[:, :, None] * mass[:, None]).reshape(len(errors), -1)


def _density_ratios(deviates: Array, shared: float, common: float, nodes: Array) -> Array:
    """Of deviates with this ``shared`` part: given each node, over that of the prior; (nodes, n)."""
    shift = shared * math.sqrt(common)
    width = math.sqrt(1 - shift**2)
    given = Deviate(min(shared * math.sqrt(1 - common) / width, 1.0))
    rest = (deviates - shift * nodes[:, None]) / width
    return np.exp(given.logpdf(np.clip(rest, given.least, -given.least)) - Deviate(shared).logpdf(deviates)) / width


def weights_on_the_lattice(
    deviates: Sequence[Array], shared: Sequence[float], common: float, nodes: Array = NODES
) -> Array:
    """Of samples with these deviates of the clock and the mass, (lattice, n)."""
    clock, mass = (_density_ratios(own, share, common, nodes) for own, share in zip(deviates, shared, strict=True))
    return (clock[:, None] * mass).reshape(len(nodes) ** 2, -1)


def weights_of_a_fit(samples: Mapping[str, Array], shared_errors: Mapping[str, float], nodes: Array = NODES) -> Array:
    """The same for a result. Without such errors every weight is 1."""
    if not shared_errors:
        return np.ones((len(nodes) ** 2, len(samples["age"])))
    if "shared_clock_deviate" in samples:  # a system or a pair has the normal parts by themselves
        deviates, shared = [samples[f"shared_{name}_deviate"] for name in COMMON_ERRORS], [1.0, 1.0]
    else:
        by_name = {Key.of(key).name: column for key, column in samples.items()}
        deviates = [by_name[f"{name}_deviate"] for name in COMMON_ERRORS]
        shared = [shared_errors[name] for name in COMMON_ERRORS]
    return weights_on_the_lattice(deviates, shared, shared_errors["common"], nodes)


def unweighed(result: Result) -> list[str]:
    """The keys of the masses that no measurement bounds."""
    details, keys = result.details, [key for key in result.names if Key.of(key).name in ("mass", "total_mass")]
    if "starts" in details:
        return [key for key in keys if not details["starts"][Key.of(key).owner]["is_weighed"]]
    return [key for key in keys if key not in details["peaked_priors"]]


def weights_under_other_priors(result: Result) -> dict[str, Array]:
    """Of each sample, if every mass that is not measured had another prior."""
    found: dict[str, Array] = {}
    for key in unweighed(result):
        shares, quantiles = result.details["prior_shares"], result.details["prior_quantiles"][key]
        for name, weights in other_mass_priors(result.samples[key], shares, quantiles).items():
            found[name] = found.get(name, 1.0) * weights
    return found
