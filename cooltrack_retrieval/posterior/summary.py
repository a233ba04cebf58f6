"""A result in words and as a table."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..keys import Key
from ..priors.assembly import SCENARIOS
from ..text import aligned
from ..units import Array
from .estimates import Estimate, estimate_of, in_full, interval
from .findings import Finding
from .modes import Mode
from .residuals import Residual

STARTS = ("hot", "warm", "cold")
_FEWEST_HOT_SAMPLES = 100  # that are independent


def start_of_each(fractions: Array) -> Array:
    """For each `s0_fraction`, its index in `STARTS`."""
    return np.digitize(fractions, [SCENARIOS["hot"][0], SCENARIOS["warm"][0]])


def masses_if_hot(samples: Mapping[str, Array], starts: Mapping[str, str], effective: int) -> dict[str, Estimate]:
    """For each companion that may have had any start, by the key of its mass; unless hardly any sample is hot."""
    found = {}
    for label in (label for label, start in starts.items() if start == "any"):
        key, hot = str(Key(label, "mass")), start_of_each(samples[str(Key(label, "s0_fraction"))]) == 0
        if hot.mean() * effective >= _FEWEST_HOT_SAMPLES:
            found[key] = estimate_of(key, samples[key][hot], "two-sided")
    return found


def _of_the_mass(mass: Estimate, modes: Sequence[Mode]) -> str:
    if mass["constraint"] == "beyond the model":
        return f"has no mass estimate, as {mass['reason']}"
    if modes:
        each = " or ".join(f"{mode['median']:.3g} ({mode['weight']:.0%})" for mode in modes)
        return f"has a mass near {each} M_J"
    if "limit" in mass:
        side = "below" if mass["constraint"] == "upper limit" else "above"
        return f"has a mass {side} {mass['limit']:.3g} M_J (median {interval(mass)})"
    said = {"prior": "has a mass that the data leave as the prior had it,"}.get(mass["constraint"], "has a mass of")
    return f"{said} {in_full(mass)} M_J"


def _of_the_start(start: str, s0: Estimate | None, fractions: Array | None) -> str:
    if start == "native":
        return "on the model's own start"
    if start != "any" and start in SCENARIOS:
        return f"assuming a {start} start"
    if s0 is None or s0["constraint"] == "prior":
        return "and the data say little of how it started"
    if fractions is None or start != "any":
        return f"and started with S0 of {in_full(s0)} k_B/baryon"
    hot, warm, cold = np.bincount(start_of_each(fractions), minlength=3) / len(fractions)
    return f"and its start was hot, warm or cold with odds of {hot:.0%}, {warm:.0%} and {cold:.0%}"


def sentence(
    who: str,
    label: str,
    start: str,
    estimates: Mapping[str, Estimate],
    samples: Mapping[str, Array],
    modes: Mapping[str, Sequence[Mode]],
    if_hot: Mapping[str, Estimate],
) -> str:
    """One companion's mass, and what the data say about its start."""
    mass, second = str(Key(label, "mass")), estimates.get(str(Key(label, "secondary_mass")))
    text = f"{who} {_of_the_mass(estimates[mass], modes.get(mass, ()))}"
    if estimates[mass]["constraint"] == "beyond the model":
        return f"{text}."
    if second and mass not in modes:
        text = f"{who}, as a pair, has masses of {interval(estimates[mass])} and {interval(second)} M_J"
    elif second:
        text = f"{who} is a pair whose primary {_of_the_mass(estimates[mass], modes[mass])}"
    elif mass in if_hot and estimates[mass]["constraint"] != "upper limit":
        text += f", or {interval(if_hot[mass])} if it was born hot"
    s0, fractions = estimates.get(str(Key(label, "s0"))), samples.get(str(Key(label, "s0_fraction")))
    return f"{text}, {_of_the_start(start, s0, fractions)}."


def residual_table(residuals: Sequence[Residual]) -> list[str]:
    rows = [("", "datum", "observed", "predicted", "residual", "sigma")]
    for row in residuals:
        digits, miss = 0 if row["name"] == "t_eff" else 2, row["observed"] - row["predicted"]
        observed = f"{row['observed']:.{digits}f}{' (limit)' if row['limit'] else ''}"
        cells = (observed, f"{row['predicted']:.{digits}f}", f"{miss:+z.{digits}f}", f"{row['sigmas']:+z.1f}")
        rows.append(("", f"{row['companion']} {row['name']}".strip(), *cells))
    return ["Residuals:", aligned(rows)] if residuals else []


def said_once(messages: Iterable[str], labels: Iterable[str]) -> list[str]:
    """Messages that several companions share, as in ``b: text``, as one: ``b, c: text``."""
    labels, owners = [label for label in labels if label], dict[str, list[str]]()
    for message in messages:
        owner = next((label for label in labels if message.startswith(f"{label}: ")), None)
        text = message if owner is None else message.removeprefix(f"{owner}: ")
        owners.setdefault(text, []).extend([] if owner is None else [owner])
    return [f"{', '.join(dict.fromkeys(own))}: {text}" if own else text for text, own in owners.items()]


def warning_lines(findings: Sequence[Finding], labels: Iterable[str] = ()) -> list[str]:
    labels, codes = list(labels), dict.fromkeys(finding["code"] for finding in findings)
    return [
        f"WARNING ({code}): {message}"
        for code in codes
        for message in said_once((finding["message"] for finding in findings if finding["code"] == code), labels)
    ]
