"""Conditions on the boundary of a box, to conditions on its faces."""

from dataclasses import replace

from cmfn_cli.errors import InputError
from cmfn_cli.geometry.region import BOUNDARY, BOX
from cmfn_cli.problem.conditions import on_face
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.problem.lowering.axes import poles, with_axis, with_whole_turn, without_axis_slopes, without_poles
from cmfn_cli.symbolic.symbols import Pins


def faces(domain: Domain, periodic: tuple[int, ...]) -> list[Pins]:
    """Those that make up the boundary of a plain box."""
    axes = (axis for axis in domain.space if axis not in periodic)
    return [face for axis in axes for end in domain.box[axis] if (face := ((axis, end),)) not in poles(domain)]


def on_sides(problem: Problem) -> Problem:
    problem = without_axis_slopes(with_whole_turn(problem))
    conditions = []
    for condition in problem.conditions:
        if condition.on and not problem.domain.region and {BOUNDARY, BOX} >= set(condition.on):
            own = [face for face in faces(problem.domain, problem.periodic) if problem.orders[:, face[0][0]].any()]
            found = [part for face in own for part in on_face(condition, face, problem.box)]
        elif len(places := condition.places) == 1 and places[0] and not problem.domain.region:
            found = on_face(condition, places[0], problem.box)
        else:
            found = [condition]
        conditions += found
    check_applied(problem.conditions, conditions)
    return without_poles(with_axis(replace(problem, conditions=tuple(conditions))))


def check_applied(written: tuple[Condition, ...], kept: list[Condition]) -> None:
    places = {condition.place for condition in kept}
    for condition in written:
        if condition.place not in places:
            cause = "the condition applies nowhere on the boundary"
            raise InputError(cause, condition.place, "Check the test after 'where', and where its unknowns exist.")
