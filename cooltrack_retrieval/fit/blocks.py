"""A system as the samplers see it: blocks that are independent, given the parameters that they share."""

from dataclasses import dataclass, replace

from .deviates import Sharing
from .problem import Problem
from .rows import ties_companions


@dataclass(frozen=True, eq=False)
class Block:
    """One companion's fit alone. ``columns`` are its parameters' places in the system's; ``shared`` ones come first."""

    density: Problem
    columns: list[int]
    shared: int


def blocks_of(problem: Problem) -> tuple[Block, ...]:
    """Their likelihoods multiply to the system's. There are none for one object, or if anything else ties them."""
    target, names = problem.target, problem.names
    if len(target.companions) < 2 or target.extra or ties_companions(problem.parameters):
        return ()
    blocks = []
    for companion in target.companions:
        alone = Problem(problem.model, replace(target, companions=(companion,)), Sharing.BLOCK, problem.members)
        if not alone.ndim:  # it is no fit by itself
            return ()
        shared = sum(not parameter.owner for parameter in alone.parameters.sampled)
        blocks.append(Block(alone, [names.index(name) for name in alone.names], shared))
    return tuple(blocks)
