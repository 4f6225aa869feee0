"""A solution as one Python file that needs only NumPy. The user's text goes in as packed data, never as code."""

import base64
import json
import textwrap
import zlib
from dataclasses import fields, is_dataclass
from importlib import resources
from typing import Any

import numpy as np
import sympy as sp

from cmfn_cli.arrays import replaced
from cmfn_cli.geometry.region import Formula, Region
from cmfn_cli.model.fields import Patch, Term, Windows
from cmfn_cli.solver.solution import Solution
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.functions import NUMERIC, RECIPROCALS
from cmfn_cli.symbolic.symbols import Expr, Where, at, axes_in, symbols_in

_ERROR_FUNCTIONS = {
    sp.erf: "np.vectorize(math.erf, otypes=[float])",
    sp.erfc: "np.vectorize(math.erfc, otypes=[float])",
}


def _source(expression: Expr) -> str:
    """NumPy code in which X[k] is coordinate k."""
    if not symbols_in(expression):
        value = value_of(expression)
        return f"({value!r})" if np.isfinite(value) else "np.nan"
    if expression.is_Symbol:
        return f"X[{axes_in(expression)[0]}]"
    parts = [_source(part) for part in expression.args]
    if sign := {sp.Add: " + ", sp.Mul: " * ", sp.Pow: " ** "}.get(expression.func):
        return f"({sign.join(parts)})"
    if expression.func is Where:
        return f"np.where({parts[0]} > 0, {parts[1]}, {parts[2]})"
    if expression.func in RECIPROCALS:
        return f"(1 / {NUMERIC[RECIPROCALS[expression.func]]}({parts[0]}))"
    name, bracket, index = (_ERROR_FUNCTIONS.get(expression.func) or NUMERIC[expression.func]).partition("airy[")
    return f"{name}airy({parts[0]})[{index}" if bracket else f"{name}({', '.join(parts)})"


class _Packer:
    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions
        self.formulas: dict[Expr, int] = {}

    def pack(self, item: Any) -> Any:
        if isinstance(item, sp.Basic):
            return self.formulas.setdefault(item, len(self.formulas))
        if isinstance(item, np.ndarray):
            return {"type": item.dtype.str, "shape": item.shape, "bytes": base64.b64encode(item.tobytes()).decode()}
        if isinstance(item, Patch):
            return self.pack(item.functions)
        if isinstance(item, Term):
            return {"stencil": self.pack(self._stencil(item)), "parts": self.pack(item.parts)}
        if is_dataclass(item):
            return {"kind": type(item).__name__} | {
                field.name: self.pack(getattr(item, field.name)) for field in fields(item)
            }
        return [self.pack(part) for part in item] if isinstance(item, tuple | list) else item

    def _stencil(self, term: Term) -> list[tuple[Expr, Any, tuple[int, ...]]]:
        """The form, for values alone: (factor, place, derivative of N)."""
        form, zero = term.form, (0,) * self.dimensions
        entries: list[tuple[Expr, Any, tuple[int, ...]]] = [(form.weight, (), zero)]
        if form.pin:
            entries.append((-form.pin.profile * at(form.weight, form.pin.place), form.pin.place, zero))
        for rule in form.projections:
            entries += [
                (
                    -factor * coefficient * at(polynomial, place),
                    (*place, (rule.axis, position)),
                    replaced(alpha, rule.axis, order),
                )
                for factor, place, alpha in entries
                for functional, polynomial in zip(rule.functionals, rule.polynomials, strict=True)
                for position, order, coefficient in functional
            ]
        return entries

    def region(self, region: Region, formula: Formula) -> Any:
        if isinstance(formula, int):
            return self.pack(region.shapes[formula])
        return [formula[0], self.region(region, formula[1]), self.region(region, formula[2])]


def standalone(solution: Solution, mode: int | None) -> str:
    domain, result = solution.domain, solution.outcome.fields
    packer, region = _Packer(len(domain.box)), domain.region
    marched = result if isinstance(result, Windows) else None
    data = {
        "coordinates": solution.coordinates,
        "unknowns": solution.unknowns,
        "box": domain.box,
        "space": domain.space,
        "region": region and packer.region(region, ("&", region.formula, 0)),
        "nudges": region and packer.pack(region.nudges(1e-8, 100)),
        "axis": marched.axis if marched else 0,
        "edges": packer.pack(marched.edges if marched else np.array(domain.box[0])),
        "modes": packer.pack(
            [marched.patches] if marched else [[patch] for patch in solution.outcome.modes or [result]]
        ),
        "mode": mode or 1,
    }
    packed = base64.b64encode(zlib.compress(json.dumps(data).encode())).decode()
    formulas = "".join(f"    lambda X: {_source(formula)},\n" for formula in packer.formulas)
    imports = "import math\n" * ("math." in formulas) + "from scipy import special\n" * ("special." in formulas)
    lines = "".join(f'    "{packed[start : start + 112]}"\n' for start in range(0, len(packed), 112))
    verdict = "Converged" if solution.converged else "NOT CONVERGED"
    facts = f"# {verdict}; estimated relative error {float(solution.estimated_error):.1e}.\n"
    facts += textwrap.fill(
        f"Coordinates {solution.coordinates!a}; unknowns {solution.unknowns!a}.",
        118,
        initial_indent="# ",
        subsequent_indent="# ",
    )
    runtime = resources.files(__package__).joinpath("standalone_runtime.py").read_text("utf-8")
    return runtime.replace(
        'PACKED = ""\nFORMULAS: list[Any] = []\n',
        f"{imports}\n{facts}\nPACKED = (\n{lines})\nFORMULAS: list[Any] = [\n{formulas}]\n",
    )
