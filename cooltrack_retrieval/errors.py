"""The package's one error and one warning, and helpers that word them."""

import difflib
import warnings
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import TypedDict


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


class CoolTrackWarning(UserWarning):
    """A result needs care. The message starts with the warning's code."""


class Finding(TypedDict):
    code: str
    message: str


def announce(findings: Iterable[Finding], prefix: str = "") -> None:
    """Issue each as a `CoolTrackWarning`, from the line that called the caller."""
    for finding in findings:
        warnings.warn(f"{finding['code']}: {prefix}{finding['message']}", CoolTrackWarning, stacklevel=3)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known names, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=3)
    return f" Did you mean {' or '.join(by_lower_case[name] for name in nearest)}?" if nearest else ""


def unknown(kind: str, word: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among a few known ones."""
    names = list(known)
    return InputError(f"Unknown {kind} {word!r}.{suggestion(str(word), names)} Known: {', '.join(names)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {error.name}, which is not installed. "
            f'In a clone of cooltrack_retrieval, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
