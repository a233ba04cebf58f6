"""Imports point one way, with no circle, and no module reads another's underscore members."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from support import ROOT

PACKAGE = ROOT / "cooltrack_retrieval"
ROWS = [
    ["model"],
    ["io", "priors"],
    ["compile"],
    ["fit"],
    ["samplers"],
    ["results"],
    ["retrieval"],
    ["studies"],
    ["cli", "plots", "plugins", "__main__"],
]
LAYERS = {part: height for height, row in enumerate(ROWS, start=1) for part in row}


def sources(package):
    """Each module's syntax tree, by the parts of its name; the package's own front is left out."""
    files = [file for file in package.rglob("*.py") if file != package / "__init__.py"]
    return {file.relative_to(package).with_suffix("").parts: ast.parse(file.read_text("utf-8")) for file in files}


def imports(modules):
    """For each module, those that it imports: anywhere in it, in functions and for type checking too."""
    graph = {}
    for name, tree in modules.items():
        graph[name] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*name[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    places = [(*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")]
                    graph[name] |= set([place for place in places if place in modules][:1])
    return graph


def upward(graph):
    def forbidden(importer, imported):
        knows_planets = importer == "samplers" and imported in LAYERS and imported != "samplers"
        builds_in_a_fit = imported == "compile" and importer not in ("compile", "cli", "plots")
        return LAYERS.get(imported, 0) > LAYERS.get(importer, 0) or knows_planets or builds_in_a_fit

    return [(name, other) for name, others in graph.items() for other in others if forbidden(name[0], other[0])]


def circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def private_reads(modules):
    """Underscore names that a module imports, or reads from an object when it defines no such member itself."""
    found = []
    for name, tree in modules.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        for node in nodes:
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "self":
                own.add(node.attr)
        own.add("_exit")  # of the standard library's os
        read = [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr not in own]
        read += [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
        found += [(name, member) for member in read if re.fullmatch(r"_[^_].*", member)]
    return found


def test_the_package_keeps_its_layers():
    modules = sources(PACKAGE)
    graph = imports(modules)
    assert sum(map(len, graph.values())) > 300
    assert upward(graph) == [] and circle(graph) == [] and private_reads(modules) == []


@pytest.mark.parametrize(
    ("files", "check"),
    [
        ({"fit/a.py": "from ..studies.b import x", "studies/b.py": ""}, upward),
        ({"samplers/a.py": "from ..model import b", "model/b.py": ""}, upward),
        ({"fit/a.py": "from .b import x", "fit/b.py": "def f():\n    from . import a"}, circle),
        ({"fit/a.py": "def f(model):\n    return model._tables"}, private_reads),
        ({"fit/a.py": "from .b import _x", "fit/b.py": ""}, private_reads),
    ],
)
def test_each_check_catches_its_fault(tmp_path, files, check):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    modules = sources(tmp_path)
    assert check(modules if check is private_reads else imports(modules))


def test_a_fit_never_imports_the_compiler():
    script = (
        "import sys, cooltrack_retrieval as ct\n"
        "ct.Retrieval('atmo', log_l='-5 +- 0.1', age=30, s0='native').run(seed=1, progress=False)\n"
        "assert not [name for name in sys.modules if name.startswith('cooltrack_retrieval.compile')]"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
