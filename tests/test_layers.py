"""Imports point one way."""

import ast

from support import ROOT

PACKAGE = ROOT / "cooltrack_retrieval"
LAYERS = {"cli": 6, "plots": 5, "plugins": 5, "inference": 4, "observations": 3, "priors": 3, "build": 2, "forward": 1}


def test_no_layer_imports_one_above_it():
    upward, imports = [], 0
    for file in PACKAGE.glob("*/**/*.py"):
        parts = file.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                imports += 1
                target = node.module.partition(".")[0]
                if LAYERS.get(target, 0) > LAYERS.get(parts[0], 0) or (target == "build" and parts[0] == "inference"):
                    upward.append(f"{file.name} imports {node.module}")
    assert imports > 100 and upward == []
