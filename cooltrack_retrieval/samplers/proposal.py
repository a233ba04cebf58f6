"""What the samplers draw from: a mixture that is close to the posterior, with a share of the prior."""

from dataclasses import dataclass

import numpy as np

from ..units import Array
from .adapting import adapted
from .blockwise import Integrator, adapted_by_block
from .mixture import Mixture
from .run import Points, Run, as_normal


@dataclass(frozen=True, eq=False)
class Proposal:
    """With an ``integrator``, the mixture is of the coordinates that the run's blocks share."""

    mixture: Mixture
    integrator: Integrator | None = None
    reached_posterior: bool = True

    @classmethod
    def adapted(cls, run: Run, generator: np.random.Generator, thorough: bool = False) -> "Proposal":
        if run.blocks:
            return cls(*adapted_by_block(run, generator))
        mixture, reached = adapted(run, generator, thorough)
        return cls(mixture, None, reached)

    def at(self, run: Run, z: Array, generator: np.random.Generator) -> Points:
        """Whole points at the mixture's coordinates, weighted by their likelihood."""
        if self.integrator:
            return self.integrator.points(run, z, generator)
        log_likelihood = run.log_likelihood(z)
        return Points(z, log_likelihood, log_likelihood)

    def draw(self, run: Run, cube: Array, generator: np.random.Generator) -> Points:
        """From uniform numbers, (n, the mixture's ndim + 1). The mean of the weights is the evidence."""
        z = self.mixture.draw(cube[:, 0], as_normal(cube[:, 1:]))
        points = self.at(run, z, generator)
        return Points(points.z, points.log_likelihood, points.log_weight - self.mixture.log_ratio(z))
