"""The papers that one fit rests on."""

from .. import citations
from ..fit.problem import Problem
from ..model.burning import MATTERS_FROM
from ..model.formation import Kind
from ..priors.notation import association
from ..versions import Versions


def papers_behind(problem: Problem, sampler: str) -> list[str]:
    """One line for each: the method's, the model's, and those of whatever else this fit used."""
    model, members = problem.model.description, problem.members
    papers = [citations.METHOD, *model.citations]
    if any(member.start.start.kind != Kind.NATIVE for member in members):
        papers += [citations.FORMATION, citations.EQUATION_OF_STATE]
        if model.burning and any(member.mass.prior.quantile(0.999) > MATTERS_FROM for member in members):
            papers += citations.DEUTERIUM
    for member, companion in zip(members, problem.target.companions, strict=True):
        if member.start.delay and companion.delay is None:
            papers.append(citations.DISC_LIFETIMES)
    if any(member.parameter("a_v") for member in members):
        papers.append(citations.EXTINCTION)
    if model.spectral_range and any(companion.photometry for companion in problem.target.companions):
        papers.append(citations.FILTERS)
    if group := association(str(problem.target.inputs.get("age", ""))):
        papers.append(group["source"])
    if sampler in citations.SAMPLERS:
        papers.append(citations.SAMPLERS[sampler])
    papers.append(citations.software(Versions(model.name, model.version)))
    return list({citations.library_key(paper) or paper: paper for paper in papers}.values())
