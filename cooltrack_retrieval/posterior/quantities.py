"""The sampled and the derived quantities at each sample."""

from collections.abc import Sequence

import numpy as np

from ..forward.kernel.layout import Datum
from ..problem.belief import FIRST_BAND
from ..problem.forecasts import draw_given_data, with_errors
from ..problem.pairs import together
from ..problem.problem import Problem
from ..units import Array

DERIVED = ("s0", "radius", "t_int", "t_eff", "log_g", "log_l", "entropy")
DERIVED_FOR_A_PAIR = ("secondary_t_eff", "secondary_log_l", "total_log_l")
MASSES = ("mass", "secondary_mass", "total_mass", "mass_ratio")


def posterior_quantities(problem: Problem, x: Array, generator: np.random.Generator) -> dict[str, Array]:
    """With the model's errors drawn as the data leave them, at points (n, ndim)."""
    errors, beliefs = [], problem.fused.beliefs(x)
    for member in problem.members:
        all_gaussian = not member.data.faint and all(d.form == Datum.MEASURED for d in member.data.bulk.values())
        if all_gaussian and member.label in beliefs:
            errors.append(beliefs[member.label].draw(generator))
        else:
            errors.append(draw_given_data(member, x, generator))
    return _quantities(problem, x, errors)


def prior_quantities(problem: Problem, x: Array, generator: np.random.Generator) -> dict[str, Array]:
    """With those errors as they are before the data."""
    return _quantities(problem, x, [generator.standard_normal((len(x), FIRST_BAND)) for _ in problem.members])


def _quantities(problem: Problem, x: Array, errors: Sequence[Array]) -> dict[str, Array]:
    """Mass, age and S0 come first, even if they are fixed."""
    names = [name for name in DERIVED if problem.model.description.has_entropy or name not in ("s0", "entropy")]
    age = problem.parameters.column(problem.members[0].own("age"), x)
    columns = {"age": age} if len(problem.members) > 1 else {}
    for member, own in zip(problem.members, errors, strict=True):
        values = member.values(x)
        bodies = member.bodies(values)
        drawn = [with_errors(body.prediction, np.where(body.moved[:, None], 0, own)) for body in bodies]
        columns[member.key("mass")] = values.mass
        if values.secondary_mass is not None:
            columns[member.key("secondary_mass")] = values.secondary_mass
            columns[member.key("total_mass")] = values.mass + values.secondary_mass
        columns |= {"age": age} | {member.key(name): getattr(drawn[0], name) for name in names}
        if member.is_pair:
            columns |= {member.key(f"secondary_{name}"): getattr(drawn[1], name) for name in ("t_eff", "log_l")}
            columns[member.key("total_log_l")] = together(drawn, [body.moved for body in bodies]).log_l
    columns |= dict(zip(problem.names, x.T, strict=True))
    return {key: np.ascontiguousarray(column) for key, column in columns.items()}
