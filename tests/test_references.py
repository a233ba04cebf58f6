"""A change of structure must leave every kind of fit as it was."""

import json

import numpy as np
import pytest
import references
from support import fitted

STORED = json.loads(references.FILE.read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", references.CASES)
def test_the_likelihood_is_unchanged(case):
    """Some of its tables are made in single precision, and so round differently on each kind of processor."""
    fit, stored = references.retrieval(case), STORED[case]
    expected = [-np.inf if value is None else value for value in stored["log_likelihood"]]
    assert fit.names == stored["names"]
    assert fit.log_likelihood(np.array(stored["points"])) == pytest.approx(expected, rel=1e-5, abs=2e-4)


@pytest.mark.parametrize("case", references.CASES)
def test_the_posterior_is_unchanged(case):
    """A tenth of the interval is about five times what another seed would move a quantile."""
    found = references.quantiles(fitted(references.retrieval(case), "importance", 2, effective_samples=4000))
    for name, (lower, median, upper) in STORED[case]["quantiles"].items():
        assert found[name] == pytest.approx([lower, median, upper], abs=0.1 * (upper - lower)), name
