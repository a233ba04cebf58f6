"""The ``cooltrack compile`` command."""

from typing import Any

from ..compile.compiler import compile_grid
from ..errors import InputError
from ..priors.notation import parse


def compile_model(grid: list[str], fix: tuple[str, ...] = (), quiet: bool = False, **flags: Any) -> None:
    """Compile a grid and print the model's report. Each entry of ``fix`` is "AXIS=VALUE"."""
    held: dict[str, Any] = {}
    for pair in fix:
        name, _, value = (part.strip() for part in pair.partition("="))
        name = name.lower().replace("-", "_")
        if not value or (name != "cloud" and parse(value, name).form != "fixed"):
            raise InputError(f"--fix takes AXIS=VALUE, as in metallicity=0, not {pair!r}.")
        held[name] = value if name == "cloud" else parse(value, name).numbers[0]
    print(compile_grid(grid, fix=held, progress=not quiet, **flags).report())
    print(f"Saved as {flags['out']}")
