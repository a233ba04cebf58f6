"""Associations' ages are the published ones, under every usual name."""

import pytest
from support import ROOT, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.files import prior_library
from cooltrack_retrieval.priors.notation import association, parse


@pytest.mark.parametrize(
    ("names", "form", "numbers", "author"),
    [
        (["Pleiades", "PLE", "M 45"], "normal", (125, 8), "Stauffer"),
        (["Taurus", "Tau", "Taurus–Auriga"], "soft", (1, 3), "Luhman"),
        (["Argus", "ARG"], "soft", (40, 50), "Zuckerman"),
        (["Upper Centaurus–Lupus", "UCL"], "normal", (16, 3), "Pecaut"),
        (["Ursa Major", "UMa"], "normal", (414, 23), "Jones"),
    ],
)
def test_a_name_gives_its_age_and_source(names, form, numbers, author):
    for name in names:
        age = parse(name, "age")
        assert (age.form, age.numbers[:2]) == (form, numbers) and author in age.source


def test_no_name_belongs_to_two_associations():
    for name, entry in prior_library("associations").items():
        assert all(association(alias) is entry for alias in (name, *entry["aliases"]))


def test_the_manual_lists_every_association():
    manual = (ROOT / "docs/conventions.md").read_text(encoding="utf-8")
    assert [name for name in prior_library("associations") if f"`{name}`" not in manual] == []


def test_taurus_can_be_fitted_although_it_reaches_the_youngest_age_of_the_tracks():
    def fit():
        return ct.Retrieval("atmo", log_l="-3 +- 0.1", age="Taurus", s0="native").run(seed=1, progress=False)

    age = quietly(fit).samples["age"]
    assert 0.99 < age.min() < 1.3 and 2.7 < age.max() < 4.5
