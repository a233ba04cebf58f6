"""A result's residuals, notes and warnings, as they are printed."""

from collections.abc import Iterable, Sequence

from ..text import aligned
from .checks.findings import Finding
from .residuals import Residual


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
