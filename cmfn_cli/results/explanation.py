"""The problem as cmfn understands it, in plain text."""

import sympy as sp

from cmfn_cli.geometry.mapped import outer
from cmfn_cli.geometry.maps import AxisMap
from cmfn_cli.geometry.region import INNER
from cmfn_cli.problem.definition import Equation, Problem
from cmfn_cli.problem.tabulated import TableRange
from cmfn_cli.symbolic.calculus import derivative, expanded
from cmfn_cli.symbolic.distant import is_local
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.symbols import Expr, Jet, coordinate, jets_in, size
from cmfn_cli.trial.build import Trial, enforcement

_LONGEST = 400


def _shown(expression: Expr, names: Names) -> str:
    return names.text(expression) if size(expression) <= _LONGEST else f"(a formula of {size(expression)} parts)"


def _reduced(residual: Expr, trial: Trial) -> Expr | None:
    """The equation for N, with its terms collected; None if it would be too long to read."""
    if (
        sum(size(each.lift) + size(each.form.weight) for each in trial.ansatz) > _LONGEST / 3
        or size(residual) > _LONGEST
        or not is_local(residual)
    ):
        return None
    changes = {}
    for jet in jets_in(residual):
        ansatz = trial.ansatz[jet.unknown]
        if sum(jet.alpha) > 4:
            return None
        changes[jet.symbol] = derivative(
            ansatz.lift + ansatz.form.weight * Jet(jet.unknown, (0,) * len(jet.alpha)).symbol, jet.alpha
        )
    return residual.xreplace(changes)


def _equation(equation: Equation, names: Names) -> str:
    part = f", where {_shown(equation.part, names)} is 1" if equation.part != 1 else ""
    return f"  {_shown(expanded(equation.residual), names)} = 0{part}"


def _table(number: int, table: TableRange) -> str:
    return f"table{number} is {table.name}, given on " + " by ".join(f"[{a:.10g}, {b:.10g}]" for a, b in table.box)


def _map(problem: Problem, axis: int, own: AxisMap) -> str:
    name = problem.as_stated.names.coordinates[axis]
    formula = problem.names.text(outer(own, coordinate(axis)))
    grows = any(each[0] == axis for column in problem.view.columns for each in column.growth)
    return f"  with {name} = {formula} at first" + ", and each unknown that grows divided by its growth" * grows


def describe(problem: Problem, trial: Trial) -> list[str]:
    names, region, stated = problem.names, problem.domain.region, problem.as_stated
    intervals = zip(stated.names.coordinates, stated.box, strict=True)
    box = ", ".join(f"{name} in [{low:.10g}, {high:.10g}]" for name, (low, high) in intervals)
    box += f", in {problem.domain.frame.geometry} coordinates" if problem.domain.frame else ""
    kind = ("linear" if problem.linear else "nonlinear") + " complex" * problem.view.choices.is_complex
    lines = [f"{problem.name}: a {kind} problem for {', '.join(stated.names.unknowns)}"]
    shapes = list(dict.fromkeys(region.names[1:])) if region else []
    named = [name for name in shapes if not name.startswith(INNER)]
    cuts = f", cut to a region of {', '.join(named)}" * bool(named)
    slits = f", with {len(shapes) - len(named)} slit(s) where conditions lie inside it" * (shapes != named)
    lines += [f"Domain: {box}{cuts}{slits}"]
    lines += [_table(number, table) for number, table in enumerate(problem.tables, 1)]
    lines += ["", "Equations", *(_equation(equation, stated.names) for equation in stated.equations)]
    if names != stated.names:
        lines += ["", "As they are solved", *(_equation(equation, names) for equation in problem.equations)]
        potentials = [
            name
            for name, each in zip(stated.names.unknowns, problem.view.columns, strict=False)
            if each.shape is not None
        ]
        lines += [f"  with {name}~ for the integral of the conductivity over {name}" for name in potentials]
        lines += [_map(problem, axis, own) for axis, own in enumerate(problem.view.choices.maps) if own]
    lines += ["", "Conditions", *(f"  {how:7} {parts[0].text}" for how, parts in enforcement(problem, trial))]
    networks = tuple("N" if len(names.unknowns) == 1 else f"N[{name}]" for name in names.unknowns)
    for name, network, ansatz in zip(names.unknowns, networks, trial.ansatz, strict=True):
        lines += [
            "",
            f"{name} = G + w*{network}",
            f"  G = {_shown(ansatz.lift, names)}",
            f"  w = {_shown(ansatz.form.weight, names)}",
        ]
        lines += [
            f"  along {names.coordinates[rule.axis]}, {network} loses the interpolant of its own traces"
            for rule in ansatz.form.projections
        ]
        lines += ["  its value at the pinned point is subtracted"] * bool(ansatz.form.pin)
    if corners := len(trial.wedges[0]) if trial.wedges else 0:
        lines += ["", f"Singular terms at {corners} corner(s)"]
    lines += [f"Singular terms in {len(trial.holes)} hole(s)"] * bool(trial.holes)
    lines += ["", "Reduced equation" + "s" * (len(networks) > 1)]
    for equation in problem.equations:
        reduced = _reduced(equation.residual, trial)
        inner = Names(names.coordinates, networks, names.constants)
        lines.append(
            "  (too long to show)" if reduced is None or reduced.has(sp.nan) else f"  {_shown(reduced, inner)} = 0"
        )
    return lines
