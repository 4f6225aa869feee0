"""What the equations say about how their solution is best drawn."""

from typing import Any

from cmfn_cli.arrays import alpha_along
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.parameters import parameter_axes
from cmfn_cli.studies.march.start import initial_point
from cmfn_cli.symbolic.calculus import expanded, partial
from cmfn_cli.symbolic.symbols import jets_in, symbols_in


def _velocity(problem: Problem) -> list[int]:
    """Two unknowns are a flow if some equation says that their divergence is zero."""
    slopes = [alpha_along(axis, 1, len(problem.box)) for axis in problem.domain.space]
    for residual in (expanded(each.residual) for each in problem.equations) if len(slopes) == 2 else ():
        jets = sorted((jet for jet in jets_in(residual) if any(jet.alpha)), key=lambda jet: jet.alpha, reverse=True)
        if [jet.alpha for jet in jets] == slopes and jets[0].unknown != jets[1].unknown:
            factors = {partial(residual, jet.symbol) for jet in jets}
            is_plain = len(jets_in(residual)) == 2 and len(factors) == 1 and not symbols_in(factors.pop())
            if is_plain or (problem.domain.frame and len(jets_in(residual)) == 3):
                return [jet.unknown for jet in jets]
    return []


def layout(problem: Problem) -> dict[str, Any]:
    names = problem.as_stated.names
    columns = len(problem.view.columns)
    is_plain = not problem.view.choices.is_complex and not any(problem.view.choices.maps)
    is_motion = len(problem.box) == 1 and is_plain and initial_point(problem) is not None
    return {
        "parameters": [names.coordinates[axis] for axis in parameter_axes(problem)][: len(problem.box) - 1],
        "velocity": [names.unknowns[unknown] for unknown in _velocity(problem) if is_plain and unknown < columns],
        "has_phase_plane": bool(is_motion and (columns > 1 or problem.orders[0, 0] > 1)),
    }
