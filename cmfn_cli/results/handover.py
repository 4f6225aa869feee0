"""What a solve may take over from a solution that another version saved."""

from dataclasses import replace

from cmfn_cli.arrays import lengths
from cmfn_cli.problem.definition import Problem
from cmfn_cli.solver.outcome import NO_DIGITS
from cmfn_cli.spaces.interface import Layout
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.studies.distance import are_sound
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.zeros import are_apart
from cmfn_cli.version import __version__


def handed_over(earlier: Solution, problem: Problem) -> Solution:
    """Its estimate must be earned again, or a solve that is stopped early would pass it off as its own."""
    if earlier.metrics.get("version") == __version__ or len(earlier.domain.box) != len(problem.box):
        return earlier
    outcome = earlier.outcome
    stretches = tuple(replace(each, mesh=_on_interfaces(each.mesh, problem)) for each in outcome.stretches)
    # Without its companion a march starts again.
    shadows = outcome.shadows if outcome.shadows and are_sound(problem, stretches) else ()
    outcome = replace(outcome, stretches=stretches, shadows=shadows, estimate=max(outcome.estimate, NO_DIGITS))
    return replace(earlier, outcome=outcome)


def _on_interfaces(mesh: Layout, problem: Problem) -> Layout:
    """A grid knows an interface by its exact position, whose last bits differ between versions."""
    if not isinstance(mesh, Mesh):
        return mesh
    moved = mesh
    for interface in problem.interfaces:
        axis, position = interface.axis, interface.position
        edges = moved.edges[axis].copy()
        if not are_apart(edges[nearest := abs(edges - position).argmin()], position, lengths(problem.box)[axis]):
            edges[nearest] = position
            moved = moved.with_edges(axis, edges)
    return moved
