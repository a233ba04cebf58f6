"""Every command that draws saves its figures as PDF when asked."""

from pathlib import Path

import pytest
from support import EXAMPLES, STORED

PLANET = ["--log-l", "-4 +- 0.1", "--age", 20, "--sampler", "importance", "--seed", 1]
SEARCH = [EXAMPLES / "contrast_curve.csv", "--band", "SPHERE H2", "--host-mag", 7, "--age", 30, "--distance", 40]
BOX = ["--mass", "2,10", "--semimajor-axis", "10,100"]


@pytest.mark.parametrize(
    ("command", "figures"),
    [
        (["fit", *PLANET], ["corner", "tracks"]),
        (["compare", *PLANET], ["mass_entropy", "overlay"]),
        (["limits", *SEARCH], ["limits"]),
        (["completeness", *SEARCH], ["completeness"]),
        (["occurrence", STORED / "v3/completeness.fits", *BOX], ["occurrence"]),
    ],
)
def test_figures_are_saved_as_pdf(cooltrack, command, figures):
    assert cooltrack(*command, "--plot-format", "pdf", "--out", "out")[0] == 0
    assert sorted(path.stem for path in Path("out").glob("*.pdf")) == figures and not list(Path("out").glob("*.png"))
    assert all(path.read_bytes().startswith(b"%PDF") for path in Path("out").glob("*.pdf"))


def test_overwriting_leaves_no_figure_of_the_earlier_result(cooltrack):
    cooltrack("limits", *SEARCH, "--plot-format", "pdf", "--out", "out")
    assert cooltrack("limits", *SEARCH, "--out", "out", "--overwrite")[0] == 0
    assert Path("out/limits.png").exists() and not Path("out/limits.pdf").exists()


def test_another_format_is_refused_before_the_fit(cooltrack):
    status, _, error = cooltrack("fit", *PLANET, "--plot-format", "gif", "--out", "out")
    assert status == 2 and "png or pdf" in error and not Path("out").exists()
