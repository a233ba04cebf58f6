"""`with_evolution`, and the model function that it makes."""

import math
from typing import TypeVar, overload

from ...errors import InputError
from ...files import PathLike
from ...model.model import Model
from ...options import DEFAULT_MODEL
from .evolution import Evolution, check_clashes
from .interface import Fixed, ModelFunction, Parameters, Returned, SpectralModel
from .luminosity import Tie, add_term, take_term_out
from .spectral_model import Coupling

Coupled = TypeVar("Coupled", bound=SpectralModel)


class EvolvingModel:
    """A model function with evolution before it. A class, so that it pickles."""

    def __init__(self, function: ModelFunction, evolution: Evolution, tie: Tie | None) -> None:
        self.function, self.evolution, self.tie = function, evolution, tie
        self.__name__ = f"{getattr(function, '__name__', 'model')}_with_evolution"

    def __call__(
        self, prt_object: object, parameters: Parameters, pt_plot_mode: bool = False, amr: bool = False
    ) -> Returned:
        check_clashes(parameters)
        planet = self.evolution(parameters)
        if planet is None:
            return None, None
        for name, value in (("mass", planet.mass), ("planet_radius", planet.radius), ("T_int", planet.t_int)):
            parameters[name] = Fixed(name, value)
        earlier = take_term_out(parameters)
        returned = self.function(prt_object, parameters, pt_plot_mode, amr)
        if self.tie is not None and not pt_plot_mode and returned[1] is not None:
            term = self.tie.term(planet, prt_object, parameters, returned, amr)
            if math.isnan(term):
                return None, None
            add_term(parameters, term)
        elif earlier is not None:  # another data set's function is tied
            add_term(parameters, earlier.term)
        return returned


@overload
def with_evolution(model_function: Coupled, model: Model | PathLike = ...) -> Coupled: ...


@overload
def with_evolution(
    model_function: ModelFunction,
    model: Model | PathLike = ...,
    *,
    luminosity_error: float | None = ...,
    luminosity_atmosphere: object = ...,
) -> EvolvingModel: ...


def with_evolution(
    model_function: ModelFunction | SpectralModel,
    model: Model | PathLike = DEFAULT_MODEL,
    *,
    luminosity_error: float | None = None,
    luminosity_atmosphere: object = None,
) -> EvolvingModel | SpectralModel:
    """A petitRADTRANS model function whose mass, radius and T_int come from an evolution model.

    It reads ``mass_mj``, ``age_myr``, ``s0`` or ``s0_fraction``, and any of the model's axes; writes ``mass``,
    ``planet_radius`` and ``T_int`` in cgs into the same dict; and returns ``(None, None)`` off the model.

    Parameters
    ----------
    model_function : any of petitRADTRANS's; or a ``SpectralModel``, which is coupled in place and returned.
    luminosity_error : in dex. It ties the planet's luminosity to the track's, for profiles that ignore T_int.
        A disk and extinction are left out of that luminosity.
    luminosity_atmosphere : a ``Radtrans`` from 0.9 to 14 µm or wider, for that tie, if the data's are narrower.
    """
    evolution = Evolution(model)
    if luminosity_error is None and luminosity_atmosphere is not None:
        raise InputError("luminosity_atmosphere needs a luminosity_error.")
    if luminosity_error is not None and not luminosity_error > 0:
        raise InputError("luminosity_error is in dex, and must be positive.")
    if not isinstance(model_function, SpectralModel):
        tie = None if luminosity_error is None else Tie(model_function, luminosity_error, luminosity_atmosphere)
        return EvolvingModel(model_function, evolution, tie)
    if luminosity_error is not None:
        raise InputError("The luminosity tie is for model functions. Give a SpectralModel the guillot profile instead.")
    Coupling(model_function, evolution).install()
    return model_function
