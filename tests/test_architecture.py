import ast
from graphlib import TopologicalSorter

from helpers import ROOT

LAYERS = ["version", "limits", "errors", "arrays", "symbolic", "geometry", "reading", "problem", "trial", "model"]
LAYERS += ["algebra", "spaces", "solver", "training", "studies", "results", "api", "batch", "cli", "__main__"]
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


def names_in(tree):
    return {getattr(node, "id", None) or getattr(node, "attr", None) for node in ast.walk(tree)}


OURS = {module: set(imported(tree)) & set(TREES) for module, tree in TREES.items()}


def layer(module):
    return module.split(".")[1]


def used_by(folder):
    return {other for module in OURS if layer(module) == folder for other in OURS[module] if layer(other) != folder}


def test_imports_run_one_way():
    assert set(map(layer, OURS)) == set(LAYERS)
    rank = {module: LAYERS.index(layer(module)) for module in OURS}
    assert [(module, other) for module in OURS for other in OURS[module] if rank[other] > rank[module]] == []
    assert len(list(TopologicalSorter(OURS).static_order())) == len(OURS)


def test_reading_knows_no_mathematics_and_algebra_only_arrays():
    assert set(map(layer, used_by("reading"))) <= {"arrays", "errors", "limits"}
    assert set(map(layer, used_by("algebra"))) <= {"arrays"}


def test_the_solver_knows_only_what_all_spaces_share():
    shared = {f"cmfn_cli.spaces.{name}" for name in ("interface", "rows", "sites", "task")}
    assert {module for module in used_by("solver") if layer(module) == "spaces"} <= shared


def test_the_solver_names_no_space_and_no_study():
    def classes(folder):
        trees = (tree for module, tree in TREES.items() if layer(module) == folder)
        return {node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)}

    spaces = {name for name in classes("spaces") if name.endswith(("Space", "Mesh"))} - {"Space"}
    assert {"GridSpace", "TreeSpace"} <= spaces
    named = set().union(*(names_in(tree) for module, tree in TREES.items() if layer(module) == "solver"))
    assert named & (spaces | classes("studies") - classes("solver")) == set()


def test_only_training_needs_torch():
    needing = {module for module, tree in TREES.items() for name in imported(tree) if name.split(".")[0] == "torch"}
    assert set(map(layer, needing)) == {"training"}


def test_nothing_can_run_text():
    names = set().union(*map(names_in, TREES.values()))
    assert not names & {"eval", "exec", "sympify", "parse_expr", "lambdify", "pickle", "full_load", "unsafe_load"}
