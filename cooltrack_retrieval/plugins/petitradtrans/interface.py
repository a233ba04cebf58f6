"""The parts of petitRADTRANS's objects that the plugin uses, as protocols, so that it need not import them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from ...units import Array

InverseCdf = Callable[[float], float]


class PrtParameter(Protocol):
    """A petitRADTRANS ``Parameter``."""

    value: Any  # a number in cgs, mostly; but also a switch, a name or an array
    is_free_parameter: bool
    transform_prior_cube_coordinate: InverseCdf | None


PrtParameters = dict[str, PrtParameter]
# Wavelength (µm) and flux at the observer (W/m²/µm), or two Nones to reject a point; then whatever a model adds.
ModelOutput = tuple[Array | None, ...]
# A model function takes a Radtrans, the parameters, pt_plot_mode and amr.
ModelFunction = Callable[[object, PrtParameters, bool, bool], ModelOutput]


@runtime_checkable
class SpectralModel(Protocol):
    """A petitRADTRANS ``SpectralModel``."""

    model_parameters: dict[str, object]
    calculate_spectrum: Callable[..., ModelOutput]
    update_spectral_calculation_parameters: Callable[..., None]
    retrieval_model_generating_function: Callable[..., ModelOutput]


class PrtData(Protocol):
    """A petitRADTRANS ``Data``: one data set, with the function that models it."""

    model_generating_function: object
    radtrans_object: object


class PrtConfiguration(Protocol):
    """A petitRADTRANS ``RetrievalConfig``."""

    retrieval_name: str
    parameters: PrtParameters
    data: Mapping[str, PrtData]

    def add_parameter(
        self, name: str, free: bool, value: float, transform_prior_cube_coordinate: InverseCdf | None = None
    ) -> None: ...


class PrtRetrieval(Protocol):
    """A petitRADTRANS ``Retrieval``."""

    configuration: PrtConfiguration

    def log_likelihood(self, cube: Array) -> float: ...


@dataclass
class FixedParameter:
    """A stand-in for a petitRADTRANS ``Parameter`` with a fixed value."""

    name: str
    value: Any
    is_free_parameter: bool = False
    transform_prior_cube_coordinate: InverseCdf | None = None
    plot_in_corner: bool = False
    corner_ranges: None = None
    corner_transform: None = None
    corner_label: None = None


def is_free(parameters: Mapping[str, object], name: str) -> bool:
    """Whether ``parameters`` has a free parameter of this name."""
    return getattr(parameters.get(name), "is_free_parameter", False)
