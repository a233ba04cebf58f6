"""Priors that are columns of one posterior, such as two planets' masses, keep their rows together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..mixtures import mixture_through
from ..priors.dependent import InRows, normal_scores
from ..priors.distributions import Tabulated
from .parameters import Parameter, Parameters
from .target import Target


def _by_posterior(parameters: Sequence[Parameter]) -> list[list[Parameter]]:
    """What a system shares comes first in each, so that each companion can still be fitted by itself."""
    groups: dict[str, dict[bytes, Parameter]] = {}
    for parameter in sorted(parameters, key=lambda parameter: bool(parameter.owner)):
        if (rows := parameter.prior.rows) is not None and parameter.name != "delay":
            # One column that serves several companions is a prior of each, and no tie between them.
            groups.setdefault(parameter.prior.posterior, {}).setdefault(rows.tobytes(), parameter)
    return [list(group.values()) for group in groups.values() if len(group) > 1]


def with_rows_together(parameters: Sequence[Parameter]) -> list[Parameter]:
    """Each but the first of a posterior's columns depends on those before it."""
    tied = {}
    for group in _by_posterior(parameters):
        marginals = [p.prior.distribution for p in group if isinstance(p.prior.distribution, Tabulated)]
        scores = [normal_scores(own, np.asarray(p.prior.rows)) for own, p in zip(marginals, group, strict=True)]
        mixture = mixture_through(np.column_stack(scores))
        for at, parameter in enumerate(group[1:], start=1):
            given = InRows(marginals[: at + 1], mixture, [earlier.key for earlier in group[:at]])
            tied[parameter] = replace(parameter, prior=replace(parameter.prior, given_others=given))
    return [tied.get(parameter, parameter) for parameter in parameters]


def ties_companions(parameters: Parameters) -> bool:
    return any(len({p.owner for p in group} - {""}) > 1 for group in _by_posterior(parameters.all))


def notes_on_rows(parameters: Parameters, target: Target) -> Iterator[str]:
    for group in _by_posterior(parameters.all):
        yield f"The samples of {' and '.join(p.key for p in group)} keep their rows together."
    of_data = {datum.samples.posterior for one in target.companions for datum in one.bulk.values() if datum.samples}
    for parameter in parameters.all:
        if parameter.prior.posterior in of_data:
            yield f"The prior of {parameter.key} is from the same samples as a datum. Their correlation is not kept."
