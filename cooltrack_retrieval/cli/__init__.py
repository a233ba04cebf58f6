"""The ``cooltrack`` command.

`flags` parses the command line, and names the function to call. Those functions are in `fitting`, `searching`,
`predicting` and `models`, each of which is imported only when one of its commands runs.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ..errors import CoolTrackWarning, InputError
from .flags import parse_arguments
from .process import clean_interrupts, import_emcee_quickly, restart_in_utf8_mode, tolerant_streams, tune_memory

_BAD_INPUT, _INTERRUPTED = 2, 130


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"cooltrack: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after ``cooltrack``. By default they are read from ``sys.argv``, and the process is then taken to
        exist for this command alone.

    Returns
    -------
    int
        The exit status: 0 for success, 2 for bad input or a failed write, and 130 after Ctrl-C.
    """
    if arguments is None:
        restart_in_utf8_mode()
        tune_memory()
    os.environ.setdefault("MPLBACKEND", "agg")
    try:
        with clean_interrupts(), tolerant_streams(), warnings.catch_warnings():
            flags = parse_arguments(sys.argv[1:] if arguments is None else list(arguments))
            module, _, function = flags.pop("action").partition(":")
            if arguments is None and function == "fit":  # no caller will need the rest of emcee
                import_emcee_quickly()
            warnings.simplefilter("ignore", CoolTrackWarning)  # each command prints them itself
            warnings.showwarning = _show_warning
            getattr(import_module(f".{module}", __package__), function)(**flags)
    except (InputError, ModuleNotFoundError, OSError) as error:
        with tolerant_streams():
            print(f"cooltrack: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("cooltrack: interrupted. A fit with --out, or a survey, resumes if you run it again.", file=sys.stderr)
        return _INTERRUPTED
    return 0
