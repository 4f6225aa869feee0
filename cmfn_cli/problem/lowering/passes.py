"""The passes, in their order. Each leaves alone a problem that does not use its form."""

from dataclasses import replace

from cmfn_cli.arrays import lengths
from cmfn_cli.errors import InputError
from cmfn_cli.problem.curvilinear import volume_element
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.lowering.companions import linear_in_eigenvalue
from cmfn_cli.problem.lowering.delays import with_history
from cmfn_cli.problem.lowering.finishing import finished
from cmfn_cli.problem.lowering.infinite import on_finite_box
from cmfn_cli.problem.lowering.integrations import with_integrations
from cmfn_cli.problem.lowering.memory import with_running_integrals
from cmfn_cli.problem.lowering.parts import with_parts_merged
from cmfn_cli.problem.lowering.potential import with_potentials
from cmfn_cli.problem.lowering.real import in_real_parts
from cmfn_cli.problem.lowering.sides import on_sides
from cmfn_cli.problem.lowering.variables import with_plain_variables
from cmfn_cli.problem.settings import PAPER_METHODS
from cmfn_cli.problem.view import Choices, Column, View


def lower(stated: Problem, choices: Choices | None = None) -> Problem:
    """By default the maps of infinite intervals are guessed from the coefficients."""
    choices = choices or Choices((None,) * len(stated.box), stated.is_complex)
    columns = tuple(map(Column, range(len(stated.names.unknowns))))
    problem = replace(stated, view=View(columns, choices), volume=volume_element(stated.domain.directions))
    problem = with_running_integrals(with_plain_variables(on_sides(problem)))
    problem = in_real_parts(linear_in_eigenvalue(with_potentials(with_history(problem))))
    problem = with_integrations(with_parts_merged(on_finite_box(problem)))
    view = replace(problem.view, spans=tuple(lengths(problem.box).tolist()), periodic=problem.periodic)
    problem = replace(problem, stated=stated, view=view)
    if not problem.is_plain and (problem.overrides or problem.settings.method in PAPER_METHODS):
        what = "'trial'" if problem.overrides else f"the method {problem.settings.method}"
        cause = f"{what} is not supported with complex values, infinite intervals, integrals, delays or parts"
        raise InputError(cause, problem.equations[0].place, "Leave it out.")
    return finished(problem)
