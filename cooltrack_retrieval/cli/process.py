"""Set-up of the command's process: Ctrl-C, closed pipes, ASCII locales and a quick start."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import TextIO, cast

_RETRY_SECONDS = 0.02
_COLLECT_AFTER = 100_000  # new objects


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Make the block end in `KeyboardInterrupt` after a Ctrl-C, even if a library converts or swallows it."""
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[int] = []
    retries: list[threading.Timer] = []

    def retry() -> None:
        retries.append(threading.Timer(_RETRY_SECONDS, signal.raise_signal, [signal.SIGINT]))
        retries[-1].start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def on_unraisable(report: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a finaliser, so the Ctrl-C is sent again."""
        if not pressed:
            usual_hook(report)
        elif issubclass(report.exc_type, KeyboardInterrupt):
            retry()

    usual_hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if not pressed:
            raise
    finally:
        for timer in retries:
            timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
    if pressed:
        raise KeyboardInterrupt


class _TolerantStream:
    """A stream that discards its output once a write has failed, so that results and plots are still saved."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream or open(os.devnull, "w")  # noqa: SIM115
        self.failure: OSError | None = None
        if hasattr(self.stream, "reconfigure"):
            self.stream.reconfigure(errors="backslashreplace")  # the terminal may lack a name's characters

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        with self._recording_failure():
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._recording_failure():
            self.stream.flush()

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Python flushes once more as it exits, and that must not fail too.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Let the block finish even if stdout or stderr fails.

    A closed pipe, as in ``| head``, is not an error. Any other failure of stdout raises `OSError` after the block.
    """
    out, err = _TolerantStream(sys.stdout), _TolerantStream(sys.stderr)
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            yield
        finally:
            out.flush()
    if out.failure is not None and not isinstance(out.failure, BrokenPipeError):
        raise OSError(f"Cannot write to standard output: {out.failure.strerror}.")


def restart_in_utf8_mode() -> None:
    """In an ASCII locale, restart the command in Python's UTF-8 mode, which can be chosen only at start-up.

    Otherwise a name such as β Pic could be neither read from an argument nor used in a file's name.
    """
    program = Path(sys.argv[0])
    is_our_process = program.name == "cooltrack" or program.parts[-2:] == ("cooltrack_retrieval", "__main__.py")
    if is_our_process and sys.getfilesystemencoding() == "ascii" and sys.orig_argv[1:3] != ["-X", "utf8"]:
        os.environ.setdefault("PYTHONIOENCODING", "ascii")  # the terminal itself is still ASCII
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def tune_memory() -> None:
    """Set up memory management for a process that runs one command and exits."""
    # Imports create many long-lived objects. Scanning them for garbage is wasted, above all as Python exits.
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)
    # Arrow's own allocator would hold on to some 35 MB after reading a model.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def import_emcee_quickly() -> None:
    """Import emcee without scipy.stats and h5py, which take as long to import as a fit takes to run.

    emcee needs them only for moves and backends that this package does not use.
    """
    hidden = [name for name in ("scipy.stats", "h5py") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("emcee")
    finally:
        for name in hidden:
            del sys.modules[name]
