"""Theories that differ in their mass function, so that the mass is evidence as the light is."""

from collections.abc import Mapping
from dataclasses import replace

from ...errors import InputError
from ...fit.loaded_options import restated
from ...fit.problem import Problem
from ...priors.assembly import Prior, prior_of
from ...priors.distributions import LogUniform
from ...priors.theories import times_measured
from ...results.result import Result
from ...samplers.settings import Settings
from ..workers import fitted_side_by_side


def _with_mass_function(problem: Problem, function: Prior | None) -> tuple[Problem, float]:
    """And ln of the evidence of its measured masses. With no function, the default prior serves as one."""
    function = function or prior_of("mass", None, LogUniform(*problem.model.mass_range))
    companions, log_evidence = [], 0.0
    for companion in problem.target.companions:
        if companion.samples_total:
            raise InputError("A mass function is of single bodies, so it cannot serve a total_mass.")
        prior, own = times_measured(function, companion.mass)
        companions.append(replace(companion, mass=prior))
        log_evidence += own
    return Problem(problem.model, restated(replace(problem.target, companions=tuple(companions)))), log_evidence


def fitted_with_mass_functions(
    problems: Mapping[str, Problem], functions: Mapping[str, Prior | None], settings: Settings
) -> dict[str, Result]:
    """Each result also has its evidence on the shared mass prior, which is what the light alone says."""
    own, of_the_masses = {}, {}
    for label, problem in problems.items():
        try:
            own[label], of_the_masses[label] = _with_mass_function(problem, functions[label])
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
    shared, results = fitted_side_by_side(problems, settings), fitted_side_by_side(own, settings)
    return {
        label: replace(
            result,
            log_evidence=(result.log_evidence or 0.0) + of_the_masses[label],
            details=result.details | {"log_evidence_on_shared_masses": shared[label].log_evidence or 0.0},
        )
        for label, result in results.items()
    }
