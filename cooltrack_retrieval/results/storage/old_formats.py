"""Readers for results of formats 1 and 2, which stored their options only as ``inputs``: values, and file names."""

import ast
import re
from collections.abc import Sequence
from pathlib import Path

from ...fit.problem import Problem
from ...io.photometry.entries import Entry
from ...options import OPTIONS, Given, Type, companions_in
from ...text import Key
from ..result import Result
from .stored_fit import NotStored

_PLACEHOLDER = re.compile(r"an? \w+ in memory|an? \w+ distribution|the filter .+|<.+ at 0x\w+>")
_SAMPLES = re.compile(r"""(?is)(\s*samples\s*\(\s*)("[^"]*"|'[^']*'|[^,)]+)(.*)""")
_NO_FILE = ("", "-", "none")


def options_from_inputs(result: Result) -> dict[str, object]:
    """Return the keywords of `Retrieval`, with `NotStored` in place of any that cannot be recovered.

    A relative path was relative to where the fit ran, which is likely to be a folder above the result.
    """
    folders = [*(result.folder.parents[:3] if result.folder else ()), Path()]
    options = _restored(result.inputs, folders)
    if system := companions_in(result.inputs):
        options["companions"] = {label: _restored(own, folders) for label, own in system.items()}
    names = [Key.of(key).name for key in (*result.names, *result.details["fixed"])]
    if theirs := [name for name in names if name not in OPTIONS and not name.startswith(("s0_", "calibration"))]:
        options["extra"] = NotStored("a function")
        options["extra_parameters"] = dict.fromkeys(theirs, NotStored("its prior"))
    if result.name and not isinstance(options.get("photometry"), str):  # with a file, a name would select its rows
        options["name"] = result.name
    return options


def has_same_data(result: Result, problem: Problem) -> bool:
    """Return whether the data that were read again from their files are those that an old result was fitted to."""
    if "fitted" in result.details:
        return result.details["digests"]["data"] == problem.digests["data"]
    # Format 1 digested its data otherwise, and spelt their units otherwise.
    then, now = (
        [(name, re.findall(r"-?[\d.]*\d", text)) for name, text in rows]
        for rows in (result.details["data"], problem.understood()["data"])
    )
    return then == now


def _restored(inputs: Given, folders: Sequence[Path]) -> dict[str, object]:
    options = {}
    for name, value in inputs.items():
        if name != "companions":
            is_inline = name == "photometry" and isinstance(value, dict)
            kind = OPTIONS[name].type if name in OPTIONS and not is_inline else Type.TEXT
            options[name] = value if name == "name" else _value(value, kind, folders)
    return options


def _value(value: object, kind: Type, folders: Sequence[Path]) -> object:
    if isinstance(value, dict):
        is_of_files = kind == Type.FILES  # any other mapping is a table
        found = {name: _value(entry, kind if is_of_files else Type.TEXT, folders) for name, entry in value.items()}
        return next((entry for entry in found.values() if isinstance(entry, NotStored)), found)
    if isinstance(value, list):
        entries = [_value(entry, kind, folders) for entry in value]
        lacking = [entry.what for entry in entries if isinstance(entry, NotStored)]
        return NotStored(", ".join(dict.fromkeys(lacking))) if lacking else entries
    if not isinstance(value, str):
        return value
    if _PLACEHOLDER.fullmatch(value):
        return NotStored(value)
    if value.startswith("Entry(") and kind == Type.FILE:
        return _survey_entry(value)
    if kind in (Type.FILE, Type.FILES) and value.strip().lower() not in _NO_FILE:
        return _file(value, folders)
    if kind == Type.PRIOR and (call := _SAMPLES.fullmatch(value)):
        file = _file(call[2].strip().strip("'\""), folders)
        return file if isinstance(file, NotStored) else f'{call[1]}"{file}"{call[3]}'
    return value


def _file(name: str, folders: Sequence[Path]) -> str | NotStored:
    places = (folder / Path(name).expanduser() for folder in folders)
    return next((str(place) for place in places if place.is_file()), NotStored(f"the file {name} is missing"))


def _survey_entry(text: str) -> Entry | NotStored:
    """Parse a measurement that a survey recorded as its Python ``repr``. The text is never executed."""
    try:
        call = ast.parse(text, mode="eval").body
        assert isinstance(call, ast.Call)
        return Entry(**{str(word.arg): ast.literal_eval(word.value) for word in call.keywords})
    except (AssertionError, SyntaxError, TypeError, ValueError):
        return NotStored("a row of a catalogue")
