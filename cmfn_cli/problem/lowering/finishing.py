"""The last pass: periodic conditions, slits and jump conditions are added, and the whole is checked."""

from dataclasses import replace

import sympy as sp

from cmfn_cli.errors import InputError
from cmfn_cli.problem import checks
from cmfn_cli.problem.algebra import most_parts
from cmfn_cli.problem.conditions import at_places, periodic_conditions
from cmfn_cli.problem.counting import check_counts
from cmfn_cli.problem.definition import Condition, Equation, Measurements, Problem, Transmission
from cmfn_cli.problem.interfaces import find_interfaces, find_transmission, impulse_warnings
from cmfn_cli.problem.lowering.sides import check_applied
from cmfn_cli.problem.parameters import parameter_axes
from cmfn_cli.problem.slits import with_slits
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.distant import localised
from cmfn_cli.symbolic.symbols import Delta, constant, contains, has_constants, jets_in, size, symbols_in
from cmfn_cli.symbolic.zeros import are_apart

_GROWTH = 10  # by which the passes may enlarge an expression beyond the limit on what is written


def finished(problem: Problem) -> Problem:
    written = problem.equations
    for statement in problem.statements:
        if size(statement.residual) > (most := _GROWTH * most_parts(statement.residual)):
            cause = f"in real terms, this has more than the limit of {most:,} parts"
            raise InputError(cause, statement.place)
    problem = replace(
        problem,
        equations=tuple(replace(each, residual=expanded(each.residual)) for each in written),
        has_point_loads=any(contains(each.residual, Delta) for each in written),
    )
    checks.check_switches(written, problem.box)
    problem = with_slits(problem, _conditions(problem))
    checks.check_switches(problem.conditions, problem.box)
    try:
        problem = _with_jumps(problem, written)
    except InputError:
        if not (problem.is_direct and parameter_axes(problem)):
            raise
        problem = replace(problem, needs_members=True)  # in each of which the jumps may have a fixed place
    _check(problem)
    warnings = tuple(dict.fromkeys((*problem.warnings, *impulse_warnings(written, problem))))
    return replace(problem, data=problem.data and _data(problem, problem.data), warnings=warnings)


def _conditions(problem: Problem) -> list[Condition]:
    found = [part for each in problem.conditions for part in ([each] if each.on else at_places(each, problem))]
    check_applied(problem.conditions, found)
    shown = {column.unknown for column in problem.view.columns}
    place = problem.places.get("periodic", problem.equations[0].place)
    for axis in problem.periodic:
        if problem.domain.region and axis in problem.domain.space:
            raise InputError("a coordinate of a region cannot be periodic", place)
        orders = {unknown: int(problem.orders[unknown, axis]) for unknown in sorted(shown)}
        found += periodic_conditions(axis, orders, problem.names, problem.box, place)
    return found


def _with_jumps(problem: Problem, written: tuple[Equation, ...]) -> Problem:
    """Where parts meet, the user's own conditions replace those that a jump would imply."""
    spans = [high - low for low, high in problem.box]
    own = problem.interfaces
    implied = [
        each
        for each in find_interfaces(written, problem)
        if all(other.axis != each.axis or are_apart(other.position, each.position, spans[each.axis]) for other in own)
    ]
    transmission = find_transmission(written, problem)
    if problem.contacts and not transmission:
        transmission = Transmission(tuple(problem.orders.max(axis=1).tolist()), (), ())
    interfaces = sorted([*own, *implied], key=lambda each: (each.axis, each.position))
    return replace(problem, interfaces=tuple(interfaces), transmission=transmission)


def _check(problem: Problem) -> None:
    local = replace(
        problem,
        equations=tuple(replace(each, residual=localised(each.residual)) for each in problem.equations),
        conditions=tuple(replace(each, residual=localised(each.residual)) for each in problem.conditions),
    )
    if len(problem.equations) != len(problem.names.unknowns):
        cause = "in a complex problem each equation must have a real and an imaginary part"
        raise InputError(cause, problem.places["equations"], "Every unknown is complex; a real one has im(u) = 0.")
    for key, formulas in (("exact", problem.exact), ("guess", problem.guess)):
        for formula in formulas.values():
            checks.check_finite(local, formula, problem.places[key])
    for equation in local.equations:
        checks.check_finite(local, equation.residual, equation.place)
    if problem.has_one_order:
        check_counts(local, problem.places["conditions"], problem.uses_space)
    for condition in local.conditions:
        checks.check_finite(local, condition.residual, condition.place, condition)
    statements: list[Equation | Condition] = [*local.statements, *local.interface_conditions]
    used = frozenset().union(*(symbols_in(each.residual) for each in [*problem.statements, *problem.joins]))
    for index, name in enumerate(problem.names.constants):
        if constant(index) not in used:
            raise InputError(f"'{name}' is in no equation or condition", problem.places["constants"])
    for statement in statements if problem.spectrum else ():
        if not problem.linear or has_constants(partial(statement.residual, constant(0))):
            name = problem.as_stated.names.constants[0]
            raise InputError(f"an eigenvalue problem must be linear in the unknowns and in {name}", statement.place)
        if statement.residual.xreplace({jet.symbol: sp.S.Zero for jet in jets_in(statement.residual)}) != 0:
            cause = "in an eigenvalue problem, zero must satisfy every equation and condition"
            raise InputError(cause, statement.place)


def _data(problem: Problem, data: Measurements) -> Measurements:
    """At the solver's points."""
    points = data.points.copy()
    for index in range(len(problem.view.columns)):
        rows = data.unknown == index
        points[rows], exists = problem.view.located(index, data.points[rows])
        if not exists.all():
            where = problem.as_stated.names.of_point(data.points[rows][exists.argmin()])
            raise InputError(
                f"the data have a value at {where}, where its unknown does not exist", problem.places["constants"]
            )
    return replace(data, points=points)
