"""The ``cooltrack`` command."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ..errors import CoolTrackWarning, InputError
from .flags import parse_arguments
from .interrupts import clean_interrupts
from .streams import leave_an_ascii_locale, steady_streams

_BAD_INPUT, _INTERRUPTED = 2, 130
_COLLECT_AFTER = 100_000  # objects. Importing makes many that stay, and Python would keep searching them.


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"cooltrack: warning: {message}", file=sys.stderr)


def _import_emcee_bare() -> None:
    """It imports these for moves and backends that we do not use, and that would be a third of a whole fit's time."""
    spared = [name for name in ("scipy.stats", "h5py") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(spared))  # type: ignore[arg-type]
    try:
        import_module("emcee")
    finally:
        for name in spared:
            del sys.modules[name]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:
        leave_an_ascii_locale()
        gc.set_threshold(_COLLECT_AFTER)
    os.environ.setdefault("MPLBACKEND", "agg")
    try:
        with clean_interrupts(), steady_streams(), warnings.catch_warnings():
            flags = parse_arguments(sys.argv[1:] if arguments is None else list(arguments))
            module, _, function = flags.pop("action").partition(":")
            if arguments is None and function == "fit":  # the process is ours alone
                _import_emcee_bare()
            warnings.simplefilter("ignore", CoolTrackWarning)  # each command prints them itself
            warnings.showwarning = _show_warning
            getattr(import_module(f".{module}", __package__), function)(**flags)
    except (InputError, ModuleNotFoundError, OSError) as error:
        with steady_streams():
            print(f"cooltrack: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("cooltrack: interrupted. A fit with --out, or a survey, resumes if you run it again.", file=sys.stderr)
        return _INTERRUPTED
    return 0
