import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = ["version", "limits", "errors", "arrays", "symbolic", "geometry", "problem", "trial", "model", "solver"]
LAYERS += ["results", "api", "batch", "cli", "__main__"]
PACKAGE = ROOT / "cmfn_cli"
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path.stem != "__init__"
}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


OURS = {module: set(imported(tree)) & set(TREES) for module, tree in TREES.items()}


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    assert [(module, other) for module in OURS for other in OURS[module] if layer(other) > layer(module)] == []
    assert len(list(TopologicalSorter(OURS).static_order())) == len(OURS)


def test_only_training_needs_torch():
    assert {module for module, tree in TREES.items() if "torch" in imported(tree)} == {
        "cmfn_cli.training.tensors",
        "cmfn_cli.training.lbfgs",
    }


def test_nothing_can_run_text():
    names = {
        getattr(node, "id", None) or getattr(node, "attr", None) for tree in TREES.values() for node in ast.walk(tree)
    }
    assert not names & {"eval", "exec", "sympify", "parse_expr", "lambdify", "pickle", "full_load", "unsafe_load"}
