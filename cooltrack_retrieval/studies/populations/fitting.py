"""The shares of hot, warm and cold starts in a sample of fitted objects."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

from ...cores import one_blas_thread
from ...errors import InputError
from ...keys import Key
from ...model.model import Model
from ...results.checks.findings import Finding, announce
from ...results.result import Result, load_result
from ...results.starts import STARTS, is_another_prior, start_of_each
from ...results.storage.result_files import SAMPLES_FILE, SUMMARY_FILE
from ...samplers.settings import seed_or_new
from ...units import Array
from ..comparisons.caveats import unweighed, weights_under_other_priors
from ..surveys.kept_samples import kept_results
from .common_errors import interpolation, weights_of_a_fit
from .detectability import DetectionLimit, DetectionLimits, Selection
from .population_table import Contribution, Population
from .population_versions import PopulationVersions
from .shares import Reweighted, sampled_shares

_EFFECTIVE_SAMPLES, _ROUGH, _CHECKED = 4000, 500, 200
_LEAST_CHANCE = 1e-4
# The most that the samples' own noise may add to the variance of ln L; and the fewest that one object's may count for.
_MOST_VARIANCE, _FEWEST_EFFECTIVE = 1.0, 20
Source = Result | str | PathLike[str]


@dataclass(frozen=True, eq=False)
class _Object:
    """One fit: as it is, and under the ``other_priors`` of its mass. ``weights`` are its patterns' posterior shares."""

    name: str
    as_fitted: Reweighted
    other_priors: Mapping[str, Reweighted]
    weights: Array
    effective_samples: int
    is_weighed: bool
    is_of_the_old_range: bool
    has_errors: bool

    def contribution(self, shares: Array, from_lattice: Array) -> Contribution:
        """Its bits are how far the posterior is from that without it."""
        patterns, own = self.as_fitted.patterns, self.as_fitted.log_likelihood(shares, from_lattice)
        bits = float(own.mean() + logsumexp(-own) - np.log(len(own))) / np.log(2)
        companions, corrected = int(patterns[0].sum()), self.as_fitted.ln_chances is not None
        hot, warm, cold = (self.weights @ patterns / companions).tolist()
        return Contribution(
            name=self.name, companions=companions, hot=hot, warm=warm, cold=cold, bits=bits, corrected=corrected
        )

    def effective_after(self, shares: Array) -> Array:
        weights = self.as_fitted.reweighting(shares)
        return self.effective_samples * (weights @ self.weights) ** 2 / (weights**2 @ self.weights)


def _loaded(sources: Source | Iterable[Source] | Mapping[str, Source]) -> Iterator[tuple[str, Result]]:
    if isinstance(sources, Mapping):
        for name, source in sources.items():
            yield str(name), source if isinstance(source, Result) else load_result(source)
        return
    for number, source in enumerate([sources] if isinstance(sources, Result | str | PathLike) else sources, start=1):
        if isinstance(source, Result):
            yield source.name or f"fit {number}", source
        elif Path(source).is_file() and Path(source).name not in (SUMMARY_FILE, SAMPLES_FILE):
            yield from ((result.name, result) for result in kept_results(Path(source)))
        else:
            result = load_result(source)
            yield result.name or str(source), result


def _usable(fits: Iterable[tuple[str, Result]]) -> Iterator[tuple[str, Result]]:
    """One at a time, since thousands would not fit in memory."""
    seen: dict[tuple[str, ...], str] = {}
    for name, result in fits:
        if starts := [start for start in result.details["companions"].values() if start != "any"]:
            raise InputError(
                f"{name} was fitted with s0 = {starts[0]}, which cannot be reweighted to every start. Fit it with any."
            )
        if any(warning["code"] == "not_converged" for warning in result.warnings):
            raise InputError(f"The fit of {name} did not converge. Run it again, or leave it out.")
        if any(estimate["constraint"] == "beyond the model" for estimate in result.parameters.values()):
            raise InputError(f"{name} lies beyond {result.model}, so its samples say nothing. Leave it out.")
        identity = (result.name, *result.details["digests"].values())
        if identity in seen:
            raise InputError(f"{seen[identity]} and {name} are the same fit, which would count twice.")
        seen[identity] = name
        yield name, result
    if not seen:
        raise InputError("There are no fits to make a population of.")


def _object(
    name: str, result: Result, model: Model | None, limit: DetectionLimit | None, generator: np.random.Generator
) -> _Object:
    labels = list(result.details["companions"])
    starts = np.array([start_of_each(result.samples[str(Key(label, "s0_fraction"))]) for label in labels])
    counts = np.stack([(starts == index).sum(axis=0) for index in range(len(STARTS))], axis=1)
    # Half a sample for each start keeps one that was never drawn from being impossible.
    patterns, which = np.unique(np.vstack([len(labels) * np.eye(len(STARTS)), counts]), axis=0, return_inverse=True)
    members = np.eye(len(patterns))[which.ravel()]
    floor, members = members[: len(STARTS)].sum(axis=0) * 0.5 / result.effective_samples, members[len(STARTS) :]
    on_the_lattice = weights_of_a_fit(result.samples, result.details.get("shared_errors", {}))
    try:
        selections = [Selection(result, model, label, limit, generator) for label in labels] if limit and model else []
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if any(selection.chances().max(axis=1).mean() < _LEAST_CHANCE for selection in selections):
        raise InputError(f"{name} could not have been found within its priors and its detection limit. Check that.")

    def under(prior: str | None, by_mass: Array) -> Reweighted:
        weights = on_the_lattice @ (members * by_mass[:, None]) / by_mass.sum()
        weights += floor * weights.sum(axis=1, keepdims=True)
        chances = [np.log(selection.chances(prior) + 0.01 * _LEAST_CHANCE) for selection in selections]
        return Reweighted(patterns, np.log(weights), np.stack(chances, axis=1) if chances else None)

    others = weights_under_other_priors(result).items()
    shares = members.mean(axis=0) + floor
    return _Object(
        name=name,
        as_fitted=under(None, np.ones(len(counts))),
        other_priors={
            prior: under(prior, own) for prior, own in others if is_another_prior(own, result.effective_samples)
        },
        weights=shares / shares.sum(),
        effective_samples=result.effective_samples,
        is_weighed=not unweighed(result),
        is_of_the_old_range="starts" not in result.details,
        has_errors=bool(result.details.get("shared_errors")),
    )


def _under_other_priors(objects: Sequence[_Object], seed: int) -> Iterator[Finding]:
    if not (loose := [one.name for one in objects if not one.is_weighed]):
        return
    moved = []
    for prior in dict.fromkeys(prior for one in objects for prior in one.other_priors):
        shares, _ = sampled_shares([one.other_priors.get(prior, one.as_fitted) for one in objects], seed, _ROUGH)
        moved.append(f"{', '.join(f'{share:.2f}' for share in np.median(shares, axis=0))} with one that is {prior}")
    message = (
        f"{len(loose)} of the {len(objects)} fits have no measured mass, such as {loose[0]}, "
        "so the shares rest on the mass prior."
    )
    yield Finding(
        code="mass_prior", message=message + (f" Hot, warm and cold are {'; and '.join(moved)}." if moved else "")
    )


def _notes(objects: Sequence[_Object], common: Array) -> Iterator[str]:
    if without := sum(not one.has_errors for one in objects):
        yield f"{without} of the fits store no errors of the model, so one that is common to all is left out."
    if without < len(objects):
        clock, mass = (f"{own.mean():+z.1f} +- {own.std():.1f}" for own in common.T)
        yield f"The model's common error comes out at {clock} sigma in the clock, and {mass} in the mass."
    if old := sum(one.is_of_the_old_range for one in objects):
        yield f"{old} of the fits are from before version 0.3, when hot was the top third of core accretion's starts."


def _findings(objects: Sequence[_Object], shares: Array) -> Iterator[Finding]:
    if blind := [one.name for one in objects if one.as_fitted.ln_chances is None]:
        message = (
            f"{len(blind)} of the {len(objects)} fits have no detection limit, such as {blind[0]}. Imaging finds "
            "the bright ones, so the share of hot starts may be too high. Give limits."
        )
        yield Finding(code="selection", message=message)
    effective = np.array([one.effective_after(shares) for one in objects])
    variance = np.mean(np.sum(1 / effective - [[1 / one.effective_samples] for one in objects], axis=0))
    fewest = np.median(effective, axis=1)
    if variance > _MOST_VARIANCE or fewest.min() < _FEWEST_EFFECTIVE:
        message = (
            f"After reweighting, the fit of {objects[int(fewest.argmin())].name} counts for only {fewest.min():.0f} "
            "samples, so the shares are noisy. Fit the objects again with more effective samples."
        )
        yield Finding(code="uneven_weights", message=message)


def population(
    results: Source | Iterable[Source] | Mapping[str, Source],
    *,
    limits: object = None,
    columns: object = None,
    seed: int | None = None,
) -> Population:
    """The shares of hot, warm and cold starts among some fitted objects.

    Parameters
    ----------
    results : fits with ``s0="any"``, or their folders, in a list or by name; or a survey that kept its samples.
    limits : the faintest at which each object would have been found: a log L, or text such as ``"F444W = 17.5"``.
        One for all, a list, a mapping by name, or a table with the columns ``name`` and ``limit``.
    columns : what that table's columns hold, as in ``"name=Star, limit=3"``, if their names do not say.
    seed : the same seed gives the same result.
    """
    seed = seed_or_new(seed)
    generator, depths, versions = np.random.default_rng(seed), DetectionLimits(limits, columns), PopulationVersions()
    objects = []
    for index, (name, result) in enumerate(_usable(_loaded(results))):
        versions.add(name, result)
        limit = depths.of(index, name)
        model = None if limit is None else versions.model_for_selection(result)
        objects.append(_object(name, result, model, limit, generator))
    depths.check_against([one.name for one in objects])

    with one_blas_thread():
        shares, common = sampled_shares([one.as_fitted for one in objects], seed, _EFFECTIVE_SAMPLES)
        findings = [*_findings(objects, shares[:_CHECKED]), *_under_other_priors(objects, seed), *versions.findings()]
        from_lattice = interpolation(common)
        contributions = [one.contribution(shares, from_lattice) for one in objects]
    announce(findings)
    samples, notes = dict(zip(STARTS, shares.T, strict=True)), [*versions.notes(), *_notes(objects, common)]
    return Population(samples, contributions, findings, seed, versions.counts, notes)
