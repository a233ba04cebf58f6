"""Where a posterior may have a sheet so thin that samplers would seldom meet it unless they were told.

After a cool start, a planet near the limit of deuterium burning flashes through a wide range of luminosities within a
few percent in mass. Such a sheet holds a few percent of many posteriors, and so decides their upper bounds on the mass.
"""

import numpy as np
from scipy.special import ndtr

from ..forward.formation import Kind
from ..units import Array
from .member import Member
from .parameters import Parameter

_MASSES = (11.9, 14.9)  # M_J, of most flashes
_WITHIN_ERRORS = (10.0, 20.0)  # of any
_COOL_STARTS = (-0.7, 0.95)
_SCORES = np.linspace(-4, 4, 161)


def _flashing_mass(member: Member) -> Parameter | None:
    may_burn = member.model.description.burning and member.start.start.kind != Kind.NATIVE
    return member.mass if may_burn else None


def may_flash(member: Member, x: Array) -> Array:
    """At which points, (n, ndim), its errors could put it on such a sheet. They need not be in the points."""
    if (parameter := _flashing_mass(member)) is None:
        return np.zeros(len(x), bool)
    mass = member.parameters.column(parameter, x)
    return (mass > _WITHIN_ERRORS[0]) & (mass < _WITHIN_ERRORS[1] * (1 + member.is_pair))


def flash_region(member: Member) -> dict[int, tuple[float, float]]:
    """The centre and the width in z of its mass, and of its start, by their columns; or nothing, if it cannot flash."""
    mass, start, sampled = _flashing_mass(member), member.parameter(member.start.name), member.parameters.sampled
    if not (mass and mass.name == "mass" and mass.is_sampled):
        return {}
    low, high = np.interp(_MASSES, mass.prior.quantile(ndtr(_SCORES)), _SCORES)
    if not 0 < high - low < 2:  # the prior has no such masses, or little else
        return {}
    region = {sampled.index(mass): (float(low + high) / 2, float(high - low) / 2)}
    return region | ({sampled.index(start): _COOL_STARTS} if start and start.is_sampled else {})
