"""The source of one definition and of all that it uses, gathered from the package into one namespace.

So embedded code must import names from the package, not modules, and no two definitions may share a name.
A method that imports something for itself is taken to need more than NumPy, and is left out.
"""

import ast
import inspect
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from graphlib import TopologicalSorter
from importlib import import_module
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_LIBRARIES = {"numpy", *sys.stdlib_module_names}


class _Stripped(ast.NodeTransformer):
    """Drops annotations, which name types that stay behind, and the methods that import."""

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = ast.Name("object")  # a dataclass still needs one
        return self.generic_visit(node)

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        node.body = [statement for statement in node.body if not _imports(statement)]
        return self.generic_visit(node)


def _imports(statement: ast.stmt) -> bool:
    return any(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.walk(statement))


@cache
def _top_level(module: str) -> dict[str, ast.stmt]:
    """The statement that binds each name; an import is cut down to that name."""
    found: dict[str, ast.stmt] = {}
    for statement in _Stripped().visit(ast.parse(inspect.getsource(import_module(module)))).body:
        match statement:
            case ast.Import(names=aliases):
                found |= {alias.asname or alias.name: ast.Import([alias]) for alias in aliases}
            case ast.ImportFrom(module=origin, names=aliases):
                found |= {alias.asname or alias.name: ast.ImportFrom(origin, [alias], 0) for alias in aliases}
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                found[name] = statement
            case ast.Assign(targets=[target]):
                found |= {node.id: statement for node in ast.walk(target) if isinstance(node, ast.Name)}
    return found


def _globals(scope: Any) -> Iterator[str]:
    yield from (symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global() and symbol.is_referenced())
    for inner in scope.get_children():
        yield from _globals(inner)


def _origin(module: str, name: str, stand_ins: str) -> tuple[str, ast.stmt]:
    """Where a name that a module uses is defined, or imported from outside the package."""
    if name not in _top_level(module):
        raise LookupError(f"an export cannot embed '{name}': {module} has no such definition")
    statement = _top_level(module)[name]
    if isinstance(statement, ast.ImportFrom) and (statement.module or "").partition(".")[0] == _PACKAGE:
        stand_in = _top_level(stand_ins).get(name)
        replaced = isinstance(stand_in, ast.FunctionDef | ast.ClassDef)
        return _origin(stand_ins if replaced else statement.module or "", name, stand_ins)
    return module, statement


def _library(statement: ast.stmt) -> str | None:
    if isinstance(statement, ast.ImportFrom):
        return (statement.module or "").partition(".")[0]
    return statement.names[0].name.partition(".")[0] if isinstance(statement, ast.Import) else None


@cache
def embedded(module: str, name: str, stand_ins: str) -> str:
    """What the module `stand_ins` defines replaces whatever else is imported under the same name."""
    texts: dict[str, str] = {}
    imports: set[str] = set()
    definitions: dict[str, dict[int, str]] = defaultdict(dict)  # for each module, by line
    needs: dict[str, set[str]] = defaultdict(set)
    waiting = [(module, name)]
    while waiting:
        user, name = waiting.pop()
        owner, statement = _origin(user, name, stand_ins)
        text, library = ast.unparse(statement), _library(statement)
        if texts.setdefault(name, text) != text:
            raise LookupError(f"an export cannot embed two definitions of '{name}'; rename that in {owner}")
        if library in _LIBRARIES:
            imports.add(text)
            continue
        if _imports(statement):
            raise LookupError(f"an export cannot embed '{name}' of {owner}: it needs more than NumPy")
        needs[user] |= {owner} - {user}
        if statement.lineno not in definitions[owner]:
            definitions[owner][statement.lineno] = text
            used = set(_globals(symtable.symtable(text, owner, "exec"))) & set(_top_level(owner))
            waiting += [(owner, each) for each in sorted(used)]
    blocks = ["\n".join(sorted(imports, key=lambda line: (line.startswith("from"), line)))]
    for owner in TopologicalSorter({user: sorted(owners) for user, owners in needs.items()}).static_order():
        blocks += [text for _, text in sorted(definitions[owner].items())]
    return "\n\n\n".join(blocks)
