"""The quantity notation and the distributions behind it."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import cooltrack_retrieval as ct
from cooltrack_retrieval.files import prior_library
from cooltrack_retrieval.priors.assembly import prior_of
from cooltrack_retrieval.priors.distributions import LogUniform, Normal
from cooltrack_retrieval.priors.notation import parse

POSITIVE = st.floats(1e-3, 1e4)


@pytest.mark.parametrize(
    ("text", "form", "numbers"),
    [
        (23, "fixed", (23,)),
        (0.023 * u.Gyr, "fixed", (23,)),
        ("23 +- 3", "normal", (23, 3)),
        ("23±3 Myr", "normal", (23, 3)),
        ("2.3e1+/-3", "normal", (23, 3)),
        (r"$23 \pm 3$", "normal", (23, 3)),
        ("11.9 +3.7 −5.8", "asymmetric", (11.9, 3.7, 5.8)),
        ("11.9 -5.8 +3.7", "asymmetric", (11.9, 3.7, 5.8)),
        ("$11.9^{+3.7}_{-5.8}$", "asymmetric", (11.9, 3.7, 5.8)),
        ("5..21", "soft", (5, 21, 0.5, 2.1)),
        ("0.5..2 Gyr", "soft", (500, 2000, 50, 200)),
        ("soft(5, 21, 1, 4)", "soft", (5, 21, 1, 4)),
        ("Uniform(1, 50)", "uniform", (1, 50)),
        ("loguniform(1e6, 5e7) yr", "loguniform", (1, 50)),
        ("< 11", "below", (11,)),
        (">8", "above", (8,)),
        ("beta-pic", "normal", (24, 3)),
        ("LCC", "normal", (15, 3)),
        ("32-ori", "asymmetric", (22, 4, 3)),
    ],
)
def test_each_form(text, form, numbers):
    found = parse(text, "age")
    assert found.form == form and found.numbers == pytest.approx(numbers)


def test_units_of_mass():
    assert [
        parse(text, "mass").numbers[0] for text in ("0.01 Msun", "5 MJ", "5 M_J", "317.83 Mearth")
    ] == pytest.approx([10.4757, 5, 5, 1], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("23 +- -3", "negative"),
        ("23 +- 0", "zero"),
        ("21..5", "lower limit must come first"),
        ("5-21", r"Write a range as 5\.\.21"),
        ("23 kg", "cannot be in the unit kg"),
        ("23 florps", "not a known unit"),
        ("-5", "cannot be negative"),
        ("beta-pik", "Did you mean beta-pic"),
        ("23,5", "cannot read"),
        ("1e999", "finite"),
        (float("nan"), "finite"),
        ("2 +1 -3", "16th percentile"),
        ((5, 21), "looks like a range"),
        ([5, 21], "must be one number"),
        ("__import__('os').getcwd()", "cannot read"),
    ],
)
def test_mistakes_are_named(text, reason):
    with pytest.raises(ct.InputError, match=reason):
        prior_of("age", text)


@given(st.text(st.sampled_from("0123456789 .,+-±<>()eE^_{}$ softuniformGyr/*"), max_size=25) | st.text(max_size=12))
def test_any_text_is_read_or_refused(text):
    try:
        assert np.isfinite(prior_of("age", text, LogUniform(1, 1e4)).quantile(0.5))
    except ct.InputError as error:
        assert "age" in str(error) or "no such file" in str(error)


@given(POSITIVE, POSITIVE, st.floats(0.001, 0.98))
def test_asymmetric_percentiles_are_as_typed(median, plus, share):
    minus = median * share
    assume(0.01 < plus / minus < 100)
    prior = prior_of("mass", f"{median!r} +{plus!r} -{minus!r}")
    assert prior.quantile(np.array([0.16, 0.5, 0.84])) == pytest.approx(
        [median - minus, median, median + plus], rel=1e-8
    )
    spread = prior.quantile(np.linspace(0, 1, 200))
    assert spread[0] > 0 and np.all(np.diff(spread) > 0)


@pytest.mark.parametrize(
    "text",
    [
        "3 +- 2",
        "11.9 +3.7 -5.8",
        "2 +9 -1",
        "5..21",
        "soft(1, 4, 2, 0.5)",
        "uniform(1, 50)",
        "loguniform(1, 50)",
        "< 11",
    ],
)
def test_the_density_is_normalised_and_is_that_of_the_transform(text):
    prior = prior_of("mass", text, LogUniform(0.5, 70))
    edges = prior.quantile(np.array([0, 0.1, 0.5, 0.8, 1]))
    shares = [
        quad(lambda x: np.exp(prior.distribution.logpdf(np.array(x))), a, b, limit=200)[0]
        for a, b in itertools.pairwise(edges)
    ]
    assert shares == pytest.approx([0.1, 0.4, 0.3, 0.2], abs=1e-5)
    assert prior.distribution.logpdf(np.array(-1.0)) == -np.inf


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (6, 9), (-np.inf, 1)])
def test_a_cut_normal_is_scipys(low, high):
    ours, theirs = Normal(2, 0.5, low, high), stats.truncnorm((low - 2) / 0.5, (high - 2) / 0.5, 2, 0.5)
    shares = np.linspace(0.01, 0.99, 9)
    assert ours.ppf(shares) == pytest.approx(theirs.ppf(shares)) and ours.logpdf(theirs.ppf(shares)) == pytest.approx(
        theirs.logpdf(theirs.ppf(shares))
    )


def test_soft_limits_are_flat_with_gaussian_shoulders():
    density = prior_of("age", "soft(5, 21, 1, 4)").distribution.logpdf(np.array([5.0, 13, 21, 4, 29]))
    assert density - density[0] == pytest.approx([0, 0, 0, -0.5, -2])


def test_the_library_has_a_dozen_sourced_ages():
    library = prior_library("associations")
    assert len(library) >= 12
    for name, entry in library.items():
        assert entry["source"] in prior_of("age", name).note and entry["read"]
