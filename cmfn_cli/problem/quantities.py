"""The `quantities` key."""

import copy
import re
from collections.abc import Iterator

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import placed
from cmfn_cli.problem.algebra import Value, shape_of
from cmfn_cli.problem.definition import Domain, Quantity
from cmfn_cli.problem.expressions import Reading, is_reserved
from cmfn_cli.problem.scope import Scope
from cmfn_cli.reading.document import Node, as_entries, as_text
from cmfn_cli.reading.notation import NAME, canonical
from cmfn_cli.reading.text import Text
from cmfn_cli.symbolic.distant import Extreme, free_axes
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, jets_in, nodes, uses_normal

_SLACK = 1e-9  # of an interval


def check_observable(expression: Expr, text: Text, names: Names, domain: Domain) -> None:
    """What any expression of a solution must meet."""
    if uses_normal(expression.xreplace({node: sp.S.One for node in nodes(expression, Extreme) if node.pieces})):
        remedy = "Write derivatives along the coordinates, or integral(EXPR on boundary)."
        raise text.error("a normal derivative is not defined at arbitrary points", remedy)
    for place in {jet.place for jet in jets_in(expression)}:
        for axis, value in place:
            low, high = domain.box[axis]
            slack = _SLACK * (high - low if high - low < np.inf else 1.0)
            if not low - slack <= value <= high + slack:
                raise text.error(f"{names.coordinates[axis]} = {value:.12g} is outside the domain")
        if (
            domain.region
            and set(domain.space) <= set(dict(place))
            and not domain.contains(placed(domain.sample(50), place)).any()
        ):
            axes, values = zip(*place, strict=True)
            raise text.error(f"{names.of_point(values, axes)} is outside the region")


def components(name: str, value: Value, scope: Scope) -> Iterator[tuple[str, Expr]]:
    """Those of a vector are named after their coordinates."""
    if not isinstance(value, tuple):
        yield name, value
        return
    axes = scope.frame.axes if shape_of(value)[0] == len(scope.frame.axes) else None
    for index, part in enumerate(value):
        axis = axes[index] if axes else None
        if not axes or axis is not None:
            yield from components(f"{name}_{index + 1 if axis is None else scope.names.coordinates[axis]}", part, scope)


def read_quantities(node: Node, outer: Scope, domain: Domain) -> tuple[dict[str, Quantity], dict[str, Value]]:
    """And the vocabulary, in which a quantity's name stands for it unless that has a meaning already."""
    scope, found = copy.copy(outer), dict[str, Quantity]()
    scope.values, scope.is_observing = dict(outer.values), True
    for key, given in as_entries(node, "a quantity"):
        value = Reading(text := as_text(given, f"the quantity {key.value}"), scope).smooth_value()
        for name, expression in components(key.value, value, scope):
            check_observable(expression, text, scope.names, domain)
            if len(free := free_axes(expression, domain.space)) > 1:
                listed = ", ".join(scope.names.coordinates[axis] for axis in free)
                remedy = "Take it at a place, or write integral(...), mean(...), maximum(...) or minimum(...)."
                raise text.error(
                    f"this still depends on {listed}, and a quantity may vary along one coordinate at most", remedy
                )
            if name in found or len(found) >= limits.QUANTITIES:
                raise key.error(
                    f"'{name}' is given twice"
                    if name in found
                    else f"there are more quantities than the limit of {limits.QUANTITIES}"
                )
            found[name] = Quantity(text.value, text.place, expression)
        if re.fullmatch(NAME, word := canonical(key.value)) and not scope.stem(word) and not is_reserved(word):
            scope.values[word] = value
    return found, scope.vocabulary()
