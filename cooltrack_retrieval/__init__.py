"""Mass, age and formation entropy of imaged giant planets and brown dwarfs."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.4.0"

if TYPE_CHECKING:
    from .compile.compiler import compile_grid
    from .errors import CoolTrackWarning, InputError
    from .io.filters import read_filter
    from .model.axes import irradiation_temperature
    from .model.model import Model, load_model
    from .model.prediction import Prediction
    from .plugins.generic import ForwardModel
    from .results.result import Result, load_result
    from .retrieval import Retrieval
    from .studies.compare import compare
    from .studies.comparison import Comparison, load_comparison
    from .studies.completeness import completeness
    from .studies.forecast import forecast
    from .studies.limits import mass_limits
    from .studies.occurrence import occurrence
    from .studies.population import population
    from .studies.survey import survey

# Names load on first use, so that the command line starts at once.
_HOMES = {
    "Comparison": "studies.comparison",
    "CoolTrackWarning": "errors",
    "ForwardModel": "plugins.generic",
    "InputError": "errors",
    "Model": "model.model",
    "Prediction": "model.prediction",
    "Result": "results.result",
    "Retrieval": "retrieval",
    "compare": "studies.compare",
    "compile_grid": "compile.compiler",
    "completeness": "studies.completeness",
    "forecast": "studies.forecast",
    "irradiation_temperature": "model.axes",
    "load_comparison": "studies.comparison",
    "load_model": "model.model",
    "load_result": "results.result",
    "mass_limits": "studies.limits",
    "occurrence": "studies.occurrence",
    "population": "studies.population",
    "read_filter": "io.filters",
    "survey": "studies.survey",
}

__all__ = [
    "Comparison",
    "CoolTrackWarning",
    "ForwardModel",
    "InputError",
    "Model",
    "Prediction",
    "Result",
    "Retrieval",
    "compare",
    "compile_grid",
    "completeness",
    "forecast",
    "irradiation_temperature",
    "load_comparison",
    "load_model",
    "load_result",
    "mass_limits",
    "occurrence",
    "population",
    "read_filter",
    "survey",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
