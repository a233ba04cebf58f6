"""Helpful messages for common mistakes on the command line: misspelt flags, and values that lack their quotes."""

import argparse
import difflib
import os
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import Any

from ..options import ALL_OPTIONS

# What people call an option, beyond its name and its catalogue columns.
_OTHER_NAMES = {
    "temperature": "t_eff",
    "luminosity": "log_l",
    "lbol": "log_l",
    "entropy": "s0",
    "start": "s0",
    "extinction": "a_v",
    "feh": "metallicity",
    "output": "out",
}


def _normalised(name: str) -> str:
    """Return a name in lower case, without punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def _is_flag(word: str) -> bool:
    return re.fullmatch(r"--?[^\W\d][^\s=]*(=.*)?", word, re.DOTALL) is not None


def _suggest_flag(flag: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the ``known`` flag that was probably meant, or "" if none is close."""
    by_letters = {_normalised(name): name for name in known}
    aliases = {column: option.name for option in ALL_OPTIONS.values() for column in option.columns.split()}
    letters = _normalised(flag)
    name = (aliases | _OTHER_NAMES).get(letters, letters)
    meant = by_letters.get(letters) or by_letters.get(_normalised(name))
    if meant is None:
        nearest = difflib.get_close_matches(letters, by_letters, n=2, cutoff=0.7)
        return f" Did you mean {' or '.join(by_letters[near] for near in nearest)}?" if nearest else ""
    if name in ALL_OPTIONS and letters != _normalised(name):
        return f" Did you mean {meant}?{ALL_OPTIONS[name].unit_hint}"
    return f" Did you mean {meant}?"


def _may_be_positional(word: str, has_files: bool) -> bool:
    """Return whether a word after a flag's value may be a positional argument, and not more of that value."""
    if not has_files:
        return True
    return word == "-" or os.path.exists(word) or re.search(r"\.[^\W\d]\w*$|^[/~]", word) is not None


def _first_mistake(words: Sequence[str], actions: Sequence[argparse.Action]) -> str | None:
    """Return the message for the first mistake in a command's ``words``, or None. ``actions`` are its arguments."""
    flags = {flag: action for action in actions for flag in action.option_strings}
    positional = next((action for action in actions if not action.option_strings), None)
    words = list(words[: words.index("--")] if "--" in words else words)
    if {"-h", "--help"} & set(words):
        return None
    starts = [index for index, word in enumerate(words) if _is_flag(word)]
    needs_no_positional = positional is None or (bool(starts) and starts[0] > 0)
    for start, end in zip(starts, [*starts[1:], len(words)], strict=False):
        flag, equals, attached = words[start].partition("=")
        if flag not in flags:
            if flag[:2] in flags:  # as in -n50
                continue
            return f"unknown flag {flag}.{_suggest_flag(flag, flags)}"
        values = [attached, *words[start + 1 : end]] if equals else words[start + 1 : end]
        if flags[flag].nargs is not None or len(values) < 2:
            continue
        has_files = positional is not None and positional.dest != "name"
        if not needs_no_positional and _may_be_positional(values[-1], has_files):
            values.pop()
            while positional and positional.nargs == "+" and len(values) > 1 and _may_be_positional(values[-1], True):
                values.pop()
        if len(values) > 1:
            advice = f"a value with spaces needs quotes: {flag} {shlex.quote(' '.join(values))}"
            if flags[flag].metavar == "A,B":
                advice += f". Several values need commas: {flag} {shlex.quote(','.join(v.strip(',') for v in values))}"
            return advice
    return None


class CommandParser(argparse.ArgumentParser):
    """The parser of one command. It checks for mistakes first, since argparse would take a stray word for a file."""

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        words = list(args or ())
        if mistake := _first_mistake(words, self._actions):
            self.exit(2, f"{self.prog}: error: {mistake}\n")
        return super().parse_known_args(words, namespace)
