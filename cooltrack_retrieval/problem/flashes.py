"""Where a posterior may have a sheet so thin that samplers would seldom meet it unless they were told.

After a cool start, a planet near the limit of deuterium burning flashes through a wide range of luminosities within a
few percent in mass. Such a sheet holds a few percent of many posteriors, and so decides their upper bounds on the mass.
"""

import numpy as np
from scipy.special import ndtr

from ..forward.formation import Kind
from .member import Member

_MASSES = (11.9, 14.9)  # M_J, of most flashes
_COOL_STARTS = (-0.7, 0.95)
_SCORES = np.linspace(-4, 4, 161)


def flash_region(member: Member) -> dict[int, tuple[float, float]]:
    """The centre and the width in z of its mass, and of its start, by their columns; or nothing, if it cannot flash."""
    mass, start, sampled = member.parameter("mass"), member.parameter(member.start.name), member.parameters.sampled
    if not (member.model.description.burning and mass and mass.is_sampled) or member.start.start.kind == Kind.NATIVE:
        return {}
    low, high = np.interp(_MASSES, mass.prior.quantile(ndtr(_SCORES)), _SCORES)
    if not 0 < high - low < 2:  # the prior has no such masses, or little else
        return {}
    region = {sampled.index(mass): (float(low + high) / 2, float(high - low) / 2)}
    return region | ({sampled.index(start): _COOL_STARTS} if start and start.is_sampled else {})
