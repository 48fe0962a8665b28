"""The rules of docs/architecture.md that a program can check."""

import ast
import re
from collections import Counter

import pytest
from support import ROOT

from hallmpi.methods import METHODS
from hallmpi.methods.dmft.solver import SOLVERS

PACKAGE = ROOT / "hallmpi"
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
# A folder imports only from those before it.
LAYERS = (
    *("version", "errors", "limits", "text", "matsubara", "_kernels", "machine", "parsing", "lattice", "model"),
    *(
        "monte_carlo",
        "impurity",
        "cluster",
        "transport",
        "methods",
        "measurements",
        "config",
        "storage",
        "runner",
        "report",
    ),
    *("fitting", "api", "cli", "__init__", "__main__"),
)
# Halves and doubles belong to formulas, and these powers of ten to changes of unit.
PLAIN_DECIMALS = {0.0, 0.5, 1.0, 2.0, 1e3, 1e9}


def layer(path):
    return path.parts[0].removesuffix(".py")


def nodes(kind, folders=LAYERS):
    for path, tree in TREES.items():
        if layer(path) in folders:
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def imported_layers(path, node):
    if node.level != len(path.parts):
        return []
    return [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]


def test_imports_go_one_way():
    edges = {(layer(path), other) for path, node in nodes(ast.ImportFrom) for other in imported_layers(path, node)}
    assert {layer(path) for path in TREES} == set(LAYERS)
    assert [(own, other) for own, other in edges if LAYERS.index(other) > LAYERS.index(own)] == []
    assert not edges & {("impurity", "lattice"), ("monte_carlo", "lattice"), ("transport", "impurity")}


@pytest.mark.parametrize("folder", ["runner", "storage", "config", "model", "monte_carlo"])
def test_no_method_or_solver_is_known_by_name(folder):
    assert [path for path, node in nodes(ast.Constant, [folder]) if node.value in {*METHODS, *SOLVERS}] == []
    modules = {node.module for _, node in nodes(ast.ImportFrom, [folder]) if (node.module or "").startswith("methods.")}
    assert modules <= {"methods.cost"}


def test_no_two_modules_or_classes_share_a_name():
    modules = Counter(path.stem for path in TREES if path.stem != "__init__")
    classes = Counter(node.name for _, node in nodes(ast.ClassDef) if not node.name.startswith("_"))
    assert [name for name, count in (modules + classes).items() if count > 1] == []


def test_tuned_decimals_have_names():
    folders = ("matsubara", "machine", "lattice", "model", "monte_carlo", "impurity", "transport", "methods")
    folders += ("cluster", "storage", "runner")
    bare = [
        f"{path}:{node.lineno}"
        for path, function in nodes(ast.FunctionDef, folders)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float) and node.value not in PLAIN_DECIMALS
    ]
    assert bare == []


def test_equations_are_cited_by_their_numbers():
    sources = [*PACKAGE.rglob("*.py"), *(ROOT / "cython_ext").iterdir()]
    assert [path for path in sources if re.search(r"\bEqs?\.? [^(]", path.read_text(encoding="utf-8"))] == []
