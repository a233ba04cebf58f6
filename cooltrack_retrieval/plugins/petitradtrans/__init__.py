"""Evolution inside a petitRADTRANS 3 retrieval. This never imports petitRADTRANS itself."""

from .model_functions import LUMINOSITY_RANGE as LUMINOSITY_RANGE
from .model_functions import with_evolution
from .sampling import add_parameters, run_dynesty

__all__ = ["add_parameters", "run_dynesty", "with_evolution"]
