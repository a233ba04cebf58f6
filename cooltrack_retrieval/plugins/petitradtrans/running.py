"""Samples a petitRADTRANS retrieval as a fit of ours."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...files import PathLike, refuse_to_replace
from ...model.formation import Kind, Start, single_start
from ...model.model import Model
from ...priors.assembly import Prior, StartPrior
from ...priors.distributions import Transform
from ...results.result import Result
from ...results.storage.result_files import SUMMARY_FILE
from ...retrieval import Retrieval
from ...units import Array, unit_of
from ..bodies import DEVIATES, left_out
from .evolution import OF_THE_START, REMEDY, THEIR_NAMES, Evolution, check_clashes
from .interface import AtmosphericRetrieval, Configuration, Fixed, Parameters, SpectralModel, is_free
from .priors import NATIVE_S0, OurPrior
from .sharing import Shared, sharing
from .spectral_model import metallicity_in_dex

_REJECTED = -1e98  # petitRADTRANS gives -1e99


@dataclass(frozen=True)
class _Link:
    """One parameter's two names. If ``ours_is_log``, ours is the metallicity in dex and theirs a ratio."""

    theirs: str
    ours: str
    ours_is_log: bool = False

    def to_ours(self, value: float) -> float:
        return metallicity_in_dex(value) if self.ours_is_log else float(value)

    def to_theirs(self, values: Array) -> Array:
        return 10**values if self.ours_is_log else values


@dataclass(frozen=True)
class _TheirPrior:
    """A free parameter's inverse CDF. It is looked up at each call, since it may not pickle."""

    shared: Shared
    link: _Link

    def __call__(self, share: float) -> float:
        function = self.shared.retrieval.configuration.parameters[self.link.theirs].transform_prior_cube_coordinate
        if function is None:
            raise InputError(f"The free parameter {self.link.theirs} has no prior.")
        return self.link.to_ours(function(share))


@dataclass(frozen=True)
class _Likelihood:
    """petitRADTRANS's likelihood as an extra term. ``free`` is in its order."""

    shared: Shared
    free: Sequence[_Link]

    def __call__(self, planet: object, parameters: dict[str, Array]) -> Array:
        points = np.column_stack([link.to_theirs(parameters[link.ours]) for link in self.free])
        values = np.array([self.shared.retrieval.log_likelihood(point) for point in points], float)
        return np.where(values > _REJECTED, values, -np.inf)


def run_dynesty(
    retrieval: AtmosphericRetrieval, *, out: PathLike | None = None, overwrite: bool = False, **settings: Any
) -> Result:
    """Run a petitRADTRANS ``Retrieval`` that uses `with_evolution`, with dynesty in place of MultiNest.

    With ``out``, the result and its plots are saved in that folder. ``settings`` are those of `Retrieval.run`,
    such as ``seed`` and ``checkpoint``; the run time is in proportion to ``effective_samples``.
    A free parameter with one of our names, such as ``distance``, is ``atmosphere_distance`` in the result.
    """
    config = retrieval.configuration
    evolution, spectral_models = _coupled(config)
    if out is not None:
        refuse_to_replace(f"{out}/{SUMMARY_FILE}", overwrite)
    parameters: Parameters = {}
    for spectral_model in spectral_models:  # it keeps its fixed parameters itself
        parameters |= {name: Fixed(name, value) for name, value in spectral_model.model_parameters.items()}
    parameters |= config.parameters
    if not spectral_models:
        check_clashes(parameters)
    evolving = _evolution_links(evolution, parameters, bool(spectral_models))
    free = [
        evolving.get(name) or _own_link(name, parameters) for name in config.parameters if is_free(parameters, name)
    ]
    with sharing(retrieval, settings.get("pool") is not None) as shared:
        priors = {link.ours: _prior(shared, link, parameters) for link in (*evolving.values(), *free)}
        planet: dict[str, Any] = {link.ours: priors.pop(link.ours) for link in evolving.values()}
        start = _start({name: planet.pop(name) for name in OF_THE_START if name in planet}, evolution.model)
        has_errors = bool(evolution.model.description.shared_errors)
        priors |= {name: planet.pop(name, 0.0) for name in DEVIATES if has_errors}
        fit = Retrieval(
            evolution.model,
            name=config.retrieval_name,
            s0=start,
            extra=_Likelihood(shared, free),
            extra_parameters=priors,
            sample_errors=True,
            **planet,
        )
        result = fit.run("dynesty", **settings)
    result.notes.extend(_notes([link for link in free if link.theirs not in evolving]))
    if has_errors and not set(DEVIATES) & set(evolving):
        result.notes.append(left_out(evolution.model, REMEDY))
    if out is not None:
        from ...plots import save_all

        save_all(result, result.save(out, overwrite=overwrite))
    return result


def _coupled(config: Configuration) -> tuple[Evolution, list[SpectralModel]]:
    """The evolution that the data's models use, and those of them that are SpectralModels."""
    parts = [part for data in config.data.values() for part in (data.model_generating_function, data.radtrans_object)]
    evolutions = [found for part in parts if isinstance(found := getattr(part, "evolution", None), Evolution)]
    if len({evolution.model.version for evolution in evolutions}) != 1:
        raise InputError("The data's model functions must come from with_evolution, all with the same model.")
    return evolutions[0], [part for part in parts if isinstance(part, SpectralModel)]


def _evolution_links(evolution: Evolution, parameters: Parameters, is_spectral_model: bool) -> dict[str, _Link]:
    """The parameters that set the track, by their names."""
    links = []
    for ours in ("mass", "age", *OF_THE_START, *evolution.model.axes, *DEVIATES):
        theirs = THEIR_NAMES.get(ours, ours)
        is_ratio = is_spectral_model and ours == "metallicity"
        if is_spectral_model and is_free(parameters, f"log10_{theirs}"):
            if not is_ratio:
                raise InputError(f"Retrieve {theirs} itself, with a custom prior if need be, not log10_{theirs}.")
            links.append(_Link(f"log10_{theirs}", ours))
        elif is_free(parameters, theirs) or (theirs in parameters and parameters[theirs].value is not None):
            links.append(_Link(theirs, ours, is_ratio))
    return {link.theirs: link for link in links}


def _own_link(name: str, parameters: Parameters) -> _Link:
    """For a parameter of the atmosphere alone. Under one of our names it would be given our unit and meaning."""
    if not unit_of(name):
        return _Link(name, name)
    ours = f"atmosphere_{name.replace('.', '_')}"
    while ours in parameters:
        ours += "_"
    return _Link(name, ours)


def _prior(shared: Shared, link: _Link, parameters: Parameters) -> Prior:
    parameter = parameters[link.theirs]
    if not parameter.is_free_parameter:
        if isinstance(parameter.value, str):  # a named start
            return Prior(parameter.value)
        return Prior(str(link.to_ours(parameter.value)), link.to_ours(parameter.value))
    if isinstance(parameter.transform_prior_cube_coordinate, OurPrior) and not link.ours_is_log:
        return parameter.transform_prior_cube_coordinate.prior
    return Prior("petitRADTRANS's", distribution=Transform(_TheirPrior(shared, link)))


def _start(priors: Mapping[str, Prior], model: Model) -> StartPrior | Prior | str:
    low = priors["s0_min"].value if "s0_min" in priors else -math.inf
    high = priors["s0_max"].value if "s0_max" in priors else math.inf
    fraction = Start(Kind.FRACTION, np.zeros(()), (low, high))
    if "s0_fraction" in priors:
        return StartPrior(fraction, priors["s0_fraction"])
    if "s0" not in priors or priors["s0"].value == NATIVE_S0:
        return "native"
    s0 = priors["s0"]
    if s0.distribution is not None or not math.isnan(s0.value):
        return s0
    named = single_start(s0.text, None, model.description.has_entropy, model.name)
    if named.kind == Kind.NATIVE:
        return "native"
    return StartPrior(replace(fraction, kind=named.kind), replace(s0, value=float(named.value)))


def _notes(own: Sequence[_Link]) -> Iterator[str]:
    for link in own:
        if link.ours != link.theirs:
            yield f"{link.ours} is the retrieval's own parameter {link.theirs}, in its own unit."
        if link.ours == "radius_factor":
            yield "radius, log_g and log_l are evolution's; the atmosphere's radius is radius times radius_factor."
