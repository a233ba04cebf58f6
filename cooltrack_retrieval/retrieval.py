"""`Retrieval`: a model, data and priors, as the functions that samplers call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import input_warning, warn
from .files import PathLike
from .fit.parsing import extra_of, target_of
from .fit.problem import SYSTEM_NOTE, Marginal, Problem
from .fit.target import ExtraTerm
from .io.targets import read_target
from .model.bands import BandLike
from .model.model import Model, load_model
from .options import DEFAULT_MODEL, KEYWORDS, Given, overridden
from .samplers.run import Pool
from .samplers.settings import Settings
from .text import aligned
from .units import Array

if TYPE_CHECKING:
    from .results.result import Result


class Retrieval:
    """The joint posterior of mass, age and formation entropy.

    Priors and data are in the notation of ``docs/conventions.md``, such as ``"23 +- 3"``.

    Parameters
    ----------
    model : a `Model`, a shipped model's name, a coefficient file, or two of those as in ``"atmo+btsettl"``.
    photometry : a file or table, or a mapping such as ``{"MKO J": "14.1 +- 0.2"}``.
    log_l, radius, t_eff : data, in any mix with the photometry. They and ``log_g`` also take a retrieval's samples.
    parallax, distance : in mas or pc; apparent photometry needs one of them.
    age : its prior, which must be given.
    mass, s0 : their priors. The defaults are log-uniform over the model, and ``"any"``.
    model_error : the white scatter of the photometry about the model, in mag. It is fitted by default; 0 turns it off.
    companions : for a system, each companion's own options by its label. They share the age and parallax,
        and take the other options given here as defaults.
    extra : a term of your own, ``extra(prediction, parameters) -> ln L``. It sees only bodies on the model,
        with the model's errors, as arrays, and returns one value for each. In a system, ``prediction`` is a dict
        by label.
    extra_parameters : the priors of that term's own parameters, by name.
    extra_bands : the bands that its prediction should hold.
    sample_errors : whether the model's errors join `names`. For a sampler of your own that is several hundred times
        faster, since `log_likelihood` otherwise sums over them. `run` always samples them.
    **options : any other option of ``cooltrack fit``, such as ``metallicity``, ``a_v``, ``spectrum`` (one, or a
        list), or for an unresolved pair ``mass_ratio`` and ``total_mass``.

    Attributes
    ----------
    names : the sampled parameters, in the order of every vector. A scenario's S0 is sampled as
        ``s0_fraction``, from 0 at the cold bound to 1 at the hot.
    """

    def __init__(
        self,
        model: Model | PathLike = DEFAULT_MODEL,
        *,
        photometry: object = None,
        log_l: object = None,
        radius: object = None,
        t_eff: object = None,
        parallax: object = None,
        distance: object = None,
        age: object = None,
        mass: object = None,
        s0: object = None,
        model_error: object = None,
        companions: Mapping[str, Given] | None = None,
        extra: ExtraTerm | None = None,
        extra_parameters: Given | None = None,
        extra_bands: Sequence[BandLike] = (),
        sample_errors: bool = False,
        **options: object,
    ) -> None:
        options |= {"photometry": photometry, "log_l": log_l, "radius": radius, "t_eff": t_eff, "age": age}
        options |= {"parallax": parallax, "distance": distance, "mass": mass, "s0": s0, "model_error": model_error}
        model, term = load_model(model), extra_of(extra, extra_parameters, extra_bands)
        self.problem = Problem(model, target_of(options | {"companions": companions}, model, term))
        is_whole = sample_errors or self.problem.ndim == self.problem.free_ndim
        self._density: Problem | Marginal = self.problem if is_whole else Marginal(self.problem)
        self.model, self.name, self.names = model, self.problem.target.name, self._density.parameters.names
        self.ndim = len(self.names)
        # What `run` does unless it is told otherwise; and how this fit differs from a stored one that it repeats.
        self._settings: dict[str, Any] = {"sampler": "emcee", "seed": None, "effective_samples": 2000}
        self._changes: list[str] = []

    def __repr__(self) -> str:
        return f"A fit{self.name and f' of {self.name}'} on {self.model.name}, not yet run.\n{self.describe()}"

    @classmethod
    def from_target(cls, path: PathLike, **options: object) -> "Retrieval":
        """The fit that a target file describes; keywords override it. Its sampler and seed are not used."""
        stored = {name: value for name, value in read_target(path).items() if name in KEYWORDS}
        keywords: dict[str, Any] = overridden(stored, options)
        return cls(**keywords)

    @classmethod
    def from_result(cls, result: "Result | PathLike", **overrides: object) -> "Retrieval":
        """The fit that gave a result, on today's version of its model. It needs none of the original files.

        Parameters
        ----------
        result : a `Result`, or the folder of a saved one. One saved before version 0.3 does need its files.
        **overrides : any keyword of `Retrieval`, where None takes an option away; or ``sampler``, ``seed`` and
            ``effective_samples``, which otherwise `run` takes from the result. An ``extra`` term is never stored.
        """
        from .results.result import Result, load_result
        from .results.storage import repeating

        stored = result if isinstance(result, Result) else load_result(result)
        settings = {name: overrides.pop(name) for name in ("sampler", "seed", "effective_samples") if name in overrides}
        keywords: dict[str, Any] = repeating.options_of(stored, overrides)
        retrieval = cls(keywords.pop("model", None) or stored.fitted_model(), **keywords)
        retrieval._settings |= repeating.settings_of(stored) | settings
        changes = repeating.unrequested_changes(stored, retrieval.problem, overrides)
        warn(*map(input_warning, changes), in_result=True)
        retrieval._changes = [*repeating.change_of_version(stored, retrieval.problem), *changes]
        return retrieval

    def prior_transform(self, u: ArrayLike) -> Array:
        """From the unit cube to the parameters, (ndim,) or (n, ndim). ``u`` is left as it is."""
        return self._density.parameters.transform(self._density.parameters.points(u))

    def log_prior(self, x: ArrayLike) -> Array | float:
        """The normalised ln prior density: a float for (ndim,), an array for (n, ndim)."""
        return self._density.parameters.log_density(self._density.parameters.points(x))

    def log_likelihood(self, x: ArrayLike) -> Array | float:
        """ln L with its constants, likewise. It is -inf off the model, and never NaN."""
        return self._density.log_likelihood(x)

    def log_probability(self, x: ArrayLike) -> Array | float:
        """ln prior + ln L, likewise."""
        points = self._density.parameters.points(x)
        total = np.atleast_1d(self.log_prior(points))
        inside = np.isfinite(total)
        total[inside] += self._density.log_likelihoods(np.atleast_2d(points)[inside])
        return total if points.ndim == 2 else float(total[0])

    def run(
        self,
        sampler: str | None = None,
        seed: int | None = None,
        *,
        effective_samples: int | None = None,
        pool: Pool | None = None,
        checkpoint: PathLike | None = None,
        progress: bool = True,
    ) -> "Result":
        """Sample the posterior. Each warning of the result is also issued, as a `CoolTrackWarning`.

        Parameters
        ----------
        sampler : "emcee", the default; or "dynesty" or "importance", which also give the evidence.
        seed : the same seed gives the same result, with or without a pool. None picks one, and records it.
        effective_samples : how many independent samples of every parameter to reach; by default 2000.
            After `from_result`, the defaults of these three are those of the stored fit.
        pool : anything with a ``map`` method. It pays only with a slow ``extra`` term.
        checkpoint : a folder for the state of emcee or dynesty. The same call again resumes from it.
        progress : show progress on stderr.
        """
        from .results.fitting import fit

        given = {"sampler": sampler, "seed": seed, "effective_samples": effective_samples}
        chosen: dict[str, Any] = self._settings | {name: value for name, value in given.items() if value is not None}
        result = fit(self.problem, Settings(**chosen, pool=pool, checkpoint=checkpoint, progress=progress))
        warn(*result.warnings, in_result=True)
        return replace(result, notes=[*result.notes, *self._changes]) if self._changes else result

    def mass_likelihood(self, seed: int = 0) -> Callable[[ArrayLike], Array]:
        """ln L of the light as a fast function of the mass in M_J, with all else summed over its prior.

        Add it to an orbit fit's likelihood, or weigh that fit's chain by its exponential. It is 0 at its peak.
        """
        from .results.mass_likelihood import mass_likelihood

        return mass_likelihood(self.problem, seed)

    @property
    def notes(self) -> list[str]:
        """What was assumed, defaulted, approximated or left out."""
        is_apart = isinstance(self._density, Marginal) and len(self.problem.companions) > 1
        return [*self.problem.notes, *([SYSTEM_NOTE] if is_apart else []), *self._changes]

    def describe(self, *, notes: bool = True) -> str:
        """The data and priors as they were understood; magnitudes are Vega."""
        understood = self.problem.understood().items()
        parts = [
            f"{title.capitalize()}:\n{aligned([('', *row) for row in rows])}" for title, rows in understood if rows
        ]
        return "\n".join(parts + self.notes if notes else parts)
