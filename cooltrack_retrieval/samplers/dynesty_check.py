"""What we use of dynesty beyond its documented interface, checked before a run so that it cannot go wrong silently.

dynesty asks for one likelihood at a time. Feeding it from batches takes a sampler of our own, whose interface
it does not promise to keep.
"""

import inspect
from importlib import import_module

from ..errors import InputError

_TUPLES = {
    "SamplerArgument": {"loglstar", "kwargs"},
    "SamplerReturn": {"u", "v", "logl", "ncalls", "evaluation_history", "tuning_info", "proposal_stats"},
}


def unexpected(what: str) -> InputError:
    from importlib.metadata import version

    return InputError(
        f"dynesty {version('dynesty')} is not as this release expects: {what}. "
        "Install one that is, with pip install 'dynesty>=3.2,<3.3', or use --sampler importance."
    )


def check_module() -> None:
    """Before our sampler is defined."""
    try:
        internals = import_module("dynesty.internal_samplers")
        found = {name: set(inspect.signature(getattr(internals, name)).parameters) for name in _TUPLES}
        settings = internals.InternalSampler(ndim=1).sampler_kwargs
    except (AttributeError, ImportError, TypeError) as error:
        raise unexpected(str(error)) from None
    if not found["SamplerArgument"] >= _TUPLES["SamplerArgument"] or found["SamplerReturn"] != _TUPLES["SamplerReturn"]:
        raise unexpected("its samplers take or return other fields")
    if not isinstance(settings, dict):
        raise unexpected("its samplers keep their settings otherwise")


def check_sampler(sampler: object) -> None:
    """Before the first step."""
    if lacking := [name for name in ("it", "ncall", "sampling") if not hasattr(sampler, name)]:
        raise unexpected(f"its sampler has no {lacking[0]}")
