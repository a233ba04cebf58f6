"""Makes the package ``tools/build_models`` importable from the scripts in this folder. It is not installed."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[1] / "tools/build_models")]
