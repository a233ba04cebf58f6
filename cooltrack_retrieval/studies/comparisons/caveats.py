"""What the odds of a comparison rest on, besides the data."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import softmax

from ...keys import Key
from ...priors.assembly import is_on_the_track
from ...results.checks.findings import Finding
from ...results.result import Result
from ...results.starts import is_another_prior, other_mass_priors
from ...units import Array

# A delay of this share of the age moves a young planet's light by about a third of the model's error.
_DELAY_THAT_MATTERS = 0.09


def odds_of(ln_odds: float) -> str:
    size = math.exp(min(abs(ln_odds), 14))
    larger = "over a million" if size > 1e6 else f"{size:,.0f}" if size >= 2.5 else f"{size:.1f}"
    return f"{larger} to 1" if ln_odds >= 0 else f"1 to {larger}"


def _priors_of(result: Result, name: str) -> list[str]:
    return [text for key, text in result.details["priors"] if Key.of(key).name == name]


def _differ_in(results: Mapping[str, Result], name: str) -> bool:
    return len({tuple(_priors_of(result, name)) for result in results.values()}) > 1


def _delay_over_age(result: Result) -> float:
    quantiles, fixed = result.details["prior_quantiles"], result.details["fixed"]
    medians = {key: np.median(values) for key, values in quantiles.items()} | fixed
    delays = [value for key, value in medians.items() if Key.of(key).name == "delay"]
    return float(max(delays, default=0.0) / np.median(result.samples["age"]))


def caveats(results: Mapping[str, Result]) -> Iterator[str]:
    """Sentences to follow the verdict."""
    # A model that is cut off where another is not loses evidence for its table's range, not for its physics.
    cut = [label for label, fit in results.items() if any(warning["code"] == "edge" for warning in fit.warnings)]
    if cut and len({fit.model for fit in results.values()}) > 1:
        yield f"The tables of {', '.join(cut)} end too near the object, so these odds also reward covering more."
    delayed = [label for label, fit in results.items() if _delay_over_age(fit) > _DELAY_THAT_MATTERS]
    if delayed and _differ_in(results, "delay"):
        yield f"At this age the odds rest on the delay that {' and '.join(delayed)} assumes, as well as on the start."
    if _differ_in(results, "s0") and not any(map(_has_starts, results.values())):
        yield "At this mass the model has only one start, the published track's."


def _has_starts(result: Result) -> bool:
    facts = result.details.get("starts")
    on_the_track = all(map(is_on_the_track, result.details["companions"].values()))
    return not on_the_track and (facts is None or not all(own["has_one_start"] for own in facts.values()))


def unweighed(result: Result) -> list[str]:
    """The keys of the masses that no measurement bounds."""
    details, keys = result.details, [key for key in result.names if Key.of(key).name in ("mass", "total_mass")]
    if "starts" in details:
        return [key for key in keys if not details["starts"][Key.of(key).owner]["is_weighed"]]
    return [key for key in keys if key not in details["peaked_priors"]]


def weights_under_other_priors(result: Result) -> dict[str, Array]:
    """Of each sample, if every mass that is not measured had another prior."""
    found: dict[str, Array] = {}
    for key in unweighed(result):
        shares, quantiles = result.details["prior_shares"], result.details["prior_quantiles"][key]
        for name, weights in other_mass_priors(result.samples[key], shares, quantiles).items():
            found[name] = found.get(name, 1.0) * weights
    return found


def odds_under_other_priors(results: Mapping[str, Result]) -> Iterator[Finding]:
    """A cool start needs more mass for the same light, so without a measured mass its odds are those of that mass."""
    fits = list(results.values())
    if not (_differ_in(results, "s0") and unweighed(fits[0]) and any(map(_has_starts, fits))):
        return
    if any("log_evidence_on_shared_masses" in fit.details for fit in fits):
        yield Finding(code="mass_prior", message="No mass is measured, so these odds are mostly the mass functions'.")
        return
    each, moved = [weights_under_other_priors(fit) for fit in fits], []
    for name in each[0]:
        if is_another_prior(np.concatenate([own[name] for own in each]), sum(fit.effective_samples for fit in fits)):
            evidence = [
                (fit.log_evidence or 0) + np.log(own[name].mean() + 1e-300) for fit, own in zip(fits, each, strict=True)
            ]
            moved.append(f"{', '.join(f'{share:.2f}' for share in softmax(evidence))} with one that is {name}")
    message = "No mass is measured, so these odds rest on the mass prior."
    if moved:
        message += f" Those of {', '.join(results)} are {'; and '.join(moved)}."
    yield Finding(code="mass_prior", message=message)
