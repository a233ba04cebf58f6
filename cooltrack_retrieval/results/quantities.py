"""The sampled and the derived quantities at each sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fit.member import Member
from ..fit.pairs import total_log_l
from ..fit.problem import Problem
from ..model.prediction import Prediction
from ..units import Array
from .surrogate_errors import drawn_given_data, with_errors

DERIVED = ("s0", "radius", "t_int", "t_eff", "log_g", "log_l", "entropy")
DERIVED_FOR_A_PAIR = ("secondary_t_eff", "secondary_log_l", "total_log_l")
MASSES = ("mass", "secondary_mass", "total_mass", "mass_ratio")


def quantities_at(problem: Problem, x: Array, generator: np.random.Generator, given_data: bool) -> dict[str, Array]:
    """At points (n, ndim). Mass, age and S0 come first, even if they are fixed.

    A named model's small errors are no parameters, so they are drawn: as the data leave them, if ``given_data``.
    """
    age = problem.parameters.column(problem.members[0].own("age"), x)
    columns = {"age": age} if len(problem.members) > 1 else {}
    for member in problem.members:
        values = member.values(x)
        columns[member.key("mass")] = values.mass
        if values.secondary_mass is not None:
            columns[member.key("secondary_mass")] = values.secondary_mass
            columns[member.key("total_mass")] = values.mass + values.secondary_mass
        columns["age"], bodies = age, member.bodies(values)
        if member.blur:
            error = {"log_l": np.array(member.blur), "radius": np.zeros(())}
            bodies = [replace(body, prediction=replace(body.prediction, error=error)) for body in bodies]
        found = [body.prediction for body in bodies]
        if member.has_surrogate_errors:
            errors = generator.standard_normal((len(x), 2))
            if given_data:
                errors = drawn_given_data(
                    member.data, bodies, problem.likelihood.surrogate_errors(member, x), generator
                )
            found = [with_errors(body.prediction, np.where(body.moved[:, None], 0, errors)) for body in bodies]
        columns |= _of_the_bodies(member, found, [body.moved for body in bodies])
    columns |= dict(zip(problem.names, x.T, strict=True))
    return {key: np.ascontiguousarray(column) for key, column in columns.items()}


def _of_the_bodies(member: Member, found: Sequence[Prediction], dark: Sequence[Array]) -> dict[str, Array]:
    names = [name for name in DERIVED if member.model.description.has_entropy or name not in ("s0", "entropy")]
    columns = {name: getattr(found[0], name) for name in names}
    if member.is_pair:
        columns |= {f"secondary_{name}": getattr(found[1], name) for name in ("t_eff", "log_l")}
        columns["total_log_l"] = total_log_l([(body.log_l, own) for body, own in zip(found, dark, strict=True)])
    return {member.key(name): column for name, column in columns.items()}
