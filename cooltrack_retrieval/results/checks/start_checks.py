"""Keeps a fit from saying more of a start than its data do."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...errors import WarningRecord
from ...fit.companion import Companion
from ...model.formation import masses_with_starts
from ...model.kernel import StartKind
from ...units import Array
from ..detection_limit import would_have_seen
from ..estimates import LIMIT_LEVEL, Estimate
from ..starts import StartFacts, is_another_prior, is_measurement, other_mass_priors

_NEARLY_ALL = 0.95
_SHARES = np.linspace(0.001, 0.999, 101)
_CONVENTION = "the track's own start: a convention, and no measurement"


def _is_weighed(companion: Companion) -> bool:
    prior = companion.mass.prior
    if prior.distribution is None or prior.text.lstrip().startswith(("<", "≤")):
        return True
    return is_measurement(prior.quantile(np.array([0.16, 0.5, 0.84])).tolist(), prior.peaked)


def start_facts(companion: Companion, samples: Mapping[str, Array]) -> StartFacts:
    lightest, heaviest = masses_with_starts(bool(companion.model.description.burning))
    masses = [samples[companion.key(name)] for name in ("mass", "secondary_mass")[: 1 + companion.is_pair]]
    without = np.all([(mass <= lightest) | (mass >= heaviest) for mass in masses], axis=0)
    is_named = companion.start.start.kind in (StartKind.FRACTION, StartKind.ACCRETION)
    facts = StartFacts(is_weighed=_is_weighed(companion), has_one_start=is_named and bool(without.mean() > _NEARLY_ALL))
    if companion.data.only_limits and (seen := would_have_seen(companion)):
        facts["would_have_seen"] = seen
    return facts


def conventional_starts(
    companion: Companion, facts: StartFacts, estimates: Mapping[str, Estimate]
) -> dict[str, Estimate]:
    """Its estimates of the start, marked as none, if it could only have the track's own."""
    if companion.start.start.kind != StartKind.NATIVE and not facts["has_one_start"]:
        return {}
    reasons = {companion.key("s0"): _CONVENTION, companion.key("s0_fraction"): "of no effect at this mass"}
    return {
        key: Estimate(
            median=own["median"],
            lower=own["lower"],
            upper=own["upper"],
            unit=own["unit"],
            constraint="prior",
            reason=reasons[key],
        )
        for key, own in estimates.items()
        if key in reasons and own["constraint"] != "beyond the model"
    }


def s0_under_other_priors(
    companion: Companion,
    facts: StartFacts,
    estimates: Mapping[str, Estimate],
    samples: Mapping[str, Array],
    effective: float,
) -> Iterator[WarningRecord]:
    """Light alone ties the start to the mass, so a limit on the one comes from the prior of the other."""
    s0 = estimates.get(companion.key("s0"))
    if facts["is_weighed"] or s0 is None or "limit" not in s0:
        return
    level = LIMIT_LEVEL if s0["constraint"] == "upper limit" else 1 - LIMIT_LEVEL
    others = other_mass_priors(
        samples[companion.mass.key], _SHARES.tolist(), companion.mass.prior.quantile(_SHARES).tolist()
    )
    values = samples[companion.key("s0")]
    moved = [
        f"{np.quantile(values, level, weights=weights, method='inverted_cdf'):.2f} with one that is {name}"
        for name, weights in others.items()
        if is_another_prior(weights, effective)
    ]
    message = f"No mass is measured, so the limit of {s0['limit']:.2f} on S0 rests on the mass prior."
    yield WarningRecord(
        code="mass_prior", message=companion.named(f"{message} It is {', and '.join(moved)}." if moved else message)
    )
