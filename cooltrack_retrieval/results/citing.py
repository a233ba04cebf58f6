"""The papers that a fit rests on, and its methods as a paragraph for a paper."""

from collections.abc import Mapping, Sequence

from .. import citations
from ..citations import Versions
from ..fit.problem import Problem
from ..model.formation import MATTERS_FROM
from ..model.kernel import StartKind
from ..priors.notation import association
from ..text import as_tex

_SAMPLERS = {"emcee": "emcee", "dynesty": "nested sampling with dynesty", "importance": "adaptive importance sampling"}


def _listed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def methods_paragraph(
    versions: Versions,
    understood: Mapping[str, Sequence[Sequence[str]]],
    has_errors: bool,
    sampler: str,
    effective_samples: int,
    papers: Sequence[str],
) -> str:
    """In LaTeX, with the keys of `citations.bibtex`. ``understood`` has the names and values of data and priors."""
    keys = {paper: key for paper in papers if (key := citations.library_key(paper))}

    def cited(*chosen: str) -> str:
        own = [keys.pop(paper) for paper in chosen if paper in keys]
        return rf" \citep{{{','.join(own)}}}" if own else ""

    method, sampled = cited(citations.METHOD), cited(citations.SAMPLERS.get(sampler, ""))
    data = list(dict.fromkeys(name for name, _ in understood["data"])) or ["a likelihood of our own"]
    priors = "; ".join(f"{name}, {text}" for name, text in understood["priors"])
    errors = "include" if has_errors else "leave out"
    return (
        f"We fitted {as_tex(_listed(data))} with {as_tex(f'cooltrack_retrieval {versions.package_version}')}, "
        f"which uses the CoolTrack method{method}, on version {as_tex(versions.model_version)} of the model "
        f"{as_tex(versions.model)}{cited(*keys)}. The priors were: {as_tex(priors)}. "
        f"We drew {effective_samples} effective samples by {_SAMPLERS.get(sampler, sampler)}{sampled}. "
        f"We quote medians and 68\\% intervals, which {errors} the evolution model's own error."
    )


def papers_behind(problem: Problem, sampler: str) -> list[str]:
    """One line for each: the method's, the model's, and those of whatever else this fit used."""
    model, companions = problem.model.description, problem.companions
    papers = [citations.METHOD, *model.citations]
    if any(companion.start.start.kind != StartKind.NATIVE for companion in companions):
        papers += [citations.FORMATION, citations.EQUATION_OF_STATE]
        if model.burning and any(companion.mass.prior.quantile(0.999) > MATTERS_FROM for companion in companions):
            papers += citations.DEUTERIUM
    for companion, inputs in zip(companions, problem.target.companions, strict=True):
        if companion.start.delay and inputs.delay is None:
            papers.append(citations.DISC_LIFETIMES)
    if any(companion.parameter("a_v") for companion in companions):
        papers.append(citations.EXTINCTION)
    if model.spectral_range and any(inputs.photometry for inputs in problem.target.companions):
        papers.append(citations.FILTERS)
    if group := association(str(problem.target.inputs.get("age", ""))):
        papers.append(group["source"])
    if sampler in citations.SAMPLERS:
        papers.append(citations.SAMPLERS[sampler])
    papers.append(citations.software(Versions(model.name, model.version)))
    return list({citations.library_key(paper) or paper: paper for paper in papers}.values())
