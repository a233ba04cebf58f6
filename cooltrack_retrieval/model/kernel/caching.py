"""Keeps the compiled kernel on disk. numba's own cache must be writable to be read, and fails if the disk is full."""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from numba.core import caching
from numba.core.compiler import CompileResult

ADVICE = "Set NUMBA_CACHE_DIR to a folder that can be written."


def _read_only(locator: type) -> type[caching.FunctionCache]:
    """numba's cache in one of its usual places, if it was passed over only because it cannot be written."""

    def from_function(function: Callable[..., object], file: str) -> object:
        place = locator(function, file)
        try:
            if os.path.isdir(place.get_cache_path()):
                place.ensure_cache_path()
        except OSError:
            return place
        return None

    finder = type("Finder", (), {"from_function": staticmethod(from_function)})
    storage = type("Storage", (caching.CompileResultCacheImpl,), {"_locator_classes": [finder]})
    return type("ReadOnlyCache", (caching.FunctionCache,), {"_impl_class": storage})


@cache
def _read_only_places() -> list[type[caching.FunctionCache]]:
    names = ["UserProvidedCacheLocator"] if os.environ.get("NUMBA_CACHE_DIR") else []
    names += ["InTreeCacheLocator", "UserWideCacheLocator"]
    # Older versions of numba spell these with an underscore.
    return [_read_only(getattr(caching, name, None) or getattr(caching, f"_{name}")) for name in names]


@cache
def _say_once(text: str) -> None:
    print(f"cooltrack: {text}", file=sys.stderr)


class KernelCache(caching.NullCache):
    """Reads from the first place that has the function, and writes to the first that can be written."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._writable, self._readable = None, []
        with suppress(RuntimeError):  # there is no such place
            self._writable = caching.FunctionCache(function)
            self._readable.append(self._writable)
        # An administrator may have left the kernel in the install, or in a folder that is now read-only.
        for place in _read_only_places():
            with suppress(RuntimeError):
                self._readable.append(place(function))

    def load_overload(self, sig: object, target_context: object) -> CompileResult | None:
        for store in self._readable:
            with suppress(Exception):  # a file that is damaged, or not ours to read, is as good as none
                if (compiled := store.load_overload(sig, target_context)) is not None:
                    return compiled
        if self._writable is None:
            _say_once(f"compiling the kernel, as every run must: there is no folder to keep it in. {ADVICE}")
        else:
            _say_once("compiling the kernel, to keep for later runs.")
        return None

    def save_overload(self, sig: object, cres: CompileResult) -> None:
        if self._writable is None:
            return
        try:
            try:
                self._writable.save_overload(sig, cres)
            except (EOFError, pickle.UnpicklingError):  # of a damaged index
                self._writable.flush()
                self._writable.save_overload(sig, cres)
        except OSError as error:
            reason = f"{self._writable.cache_path} ({error.strerror})"
            _say_once(f"cannot keep the kernel in {reason}, so the next run compiles it again. {ADVICE}")
