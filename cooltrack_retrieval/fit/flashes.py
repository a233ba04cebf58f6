"""Where a posterior may have a sheet so thin that samplers would seldom meet it unless they were told.

After a cool start, a planet near the limit of deuterium burning flashes through a wide range of luminosities within a
few percent in mass. Such a sheet holds a few percent of many posteriors, and so decides their upper bounds on the mass.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ..model.kernel import StartKind
from .companion import Companion
from .parameters import Parameter

# The masses in M_J that ignite after warm starts and after cold ones, with the centre and width of those starts in z.
_FLASHES = ((11.3, 13.2), (0.3, 1.0)), ((12.8, 15.4), (-1.15, 0.75))
_WITHIN_ERRORS = (10.0, 20.0)  # M_J
_SCORES = np.linspace(-4, 4, 161)


def _flashing_mass(companion: Companion) -> Parameter | None:
    may_burn = companion.model.description.burning and companion.start.start.kind != StartKind.NATIVE
    return companion.mass if may_burn else None


def flashing_masses(companion: Companion) -> tuple[Parameter, tuple[float, float]] | None:
    """Return a companion's mass, with the range in which its errors could put it on such a sheet; None if it cannot."""
    if (parameter := _flashing_mass(companion)) is None:
        return None
    return (parameter, (_WITHIN_ERRORS[0], _WITHIN_ERRORS[1] * (1 + companion.is_pair)))


def flash_regions(companion: Companion) -> Iterator[dict[int, tuple[float, float]]]:
    """Return where deuterium may flash, as a centre and a width in z for the mass, the start and each deviate."""
    mass, start, sampled = (
        _flashing_mass(companion),
        companion.parameter(companion.start.name),
        companion.parameters.sampled,
    )
    if not (mass and mass.name == "mass" and mass.is_sampled):
        return
    # There the errors of its clock and mass need be nothing like those of the rest of the posterior.
    errors = [parameter for terms in companion.error_terms[0][:2] for parameter, _ in terms if parameter.is_sampled]
    for masses, starts in _FLASHES:
        low, high = np.interp(masses, mass.prior.quantile(ndtr(_SCORES)), _SCORES).tolist()
        if 0 < high - low < 2:  # or else the prior has no such masses, or little else
            region = {mass: ((low + high) / 2, (high - low) / 2), **dict.fromkeys(errors, (0.0, 1.0))}
            region |= {start: starts} if start and start.is_sampled else {}
            yield {sampled.index(parameter): place for parameter, place in region.items()}
