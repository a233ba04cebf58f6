"""Runs the examples, and the code in the docs."""

import importlib.util
import json
import re
import runpy
import shlex
import shutil
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import pytest
from support import EXAMPLES, ROOT, codes, fitted, quadrature, quietly

import cooltrack_retrieval as ct
from cooltrack_retrieval.options import OPTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["emcee", "dynesty", "ultranest", "nautilus"])
def test_outside_samplers_find_the_same_mass(sampler, capsys):
    pytest.importorskip(sampler)
    runpy.run_path(str(EXAMPLES / f"samplers/with_{sampler}.py"))
    fit = ct.Retrieval(log_l="-5.0 +- 0.1", age="24 +- 3", s0="native")
    printed = float(re.findall(r"mass ([\d.]+) M_J", capsys.readouterr().out)[-1])
    assert printed == pytest.approx(quadrature(fit, 150)[1]["mass"][1], abs=0.1)


@pytest.mark.slow
def test_the_notebook(capsys):
    namespace = {}
    for cell in json.loads((EXAMPLES / "candidate.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            quietly(exec, "".join(cell["source"]), namespace)
    plt.close("all")
    result, printed = namespace["result"], capsys.readouterr().out
    keys = ",".join(re.findall(r"\\citep\{(.*?)\}", printed)).split(",")
    assert {"wilkinson2026", "foremanmackey2013"} < set(keys) and all(
        f"{{{key}," in namespace["references"] for key in keys
    )
    assert (
        result.model_version in result.methods() and "beta-pic" in result.methods() and "MKO" in repr(namespace["fit"])
    )
    page = replace(result, name="<b>")._repr_html_()
    assert page.startswith("<div><p>&lt;b&gt; has a mass") and "<pre>  mass" in page


@pytest.mark.slow
def test_the_papers_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "paper_figures.py"))
    plt.close("all")
    assert len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))], ids=lambda page: page.name
)
def test_the_code_in_the_docs_runs(page, cooltrack, tmp_path, monkeypatch):
    """Python blocks share a namespace within a page; of shell blocks, the `cooltrack` lines are run."""
    text, namespace = page.read_text(encoding="utf-8"), {}
    if "import grey_atmosphere" in text:
        monkeypatch.syspath_prepend(EXAMPLES)
        if importlib.util.find_spec("petitRADTRANS") is None:
            pytest.skip("petitRADTRANS is not installed")
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    for language, code in BLOCK.findall(text):
        if language == "python":
            quietly(exec, code, namespace)
        for command in re.findall(r"(?m)(?:^|&& )cooltrack (.*)", code.replace("\\\n", "")) if language == "sh" else ():
            status, _, error = cooltrack(*shlex.split(command, comments=True))
            assert status == 0, error
    plt.close("all")


EXAMPLE_OF_A_WARNING = re.compile(r"^## `(\w+)`\n.*?^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
WARNINGS = dict(EXAMPLE_OF_A_WARNING.findall((ROOT / "docs/warnings.md").read_text(encoding="utf-8")))


@pytest.mark.parametrize("code", WARNINGS)
def test_each_example_gives_its_warning(code):
    namespace = {"ct": ct}
    quietly(exec, WARNINGS[code], namespace)
    assert code in codes(fitted(namespace["fit"], "importance"))


def test_the_reference_names_every_option_and_public_name():
    commands, api = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("command-line.md", "api.md"))
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')}" not in commands] == []
    assert [name for name in ct.__all__ if name not in api] == []
