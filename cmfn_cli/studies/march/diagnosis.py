"""Why a march stopped, or missed its tolerance. A cause is named only if the run and its companion both show it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.solver.diagnosis import about
from cmfn_cli.solver.outcome import Fault
from cmfn_cli.spaces.task import Task
from cmfn_cli.symbolic.symbols import Where, jets_in, nodes

_SAME_PLACE = 1e-3  # of the distance marched: two runs that stop within this have met the same thing
_SHRUNK = 1e-4  # of the longest window: windows this short are closing in on something
_SOARED = 3.0  # times the size in the longest window; even a logarithm grows by more as windows shrink to rounding
_MAGNIFIED = 1e3  # times the sum of the errors made, which is more than a stable problem ever shows
_OVERFLOW = 1e140


class Step(NamedTuple):
    length: float
    peaks: Array


def is_closing_in(history: Sequence[Step]) -> bool:
    return bool(history) and history[-1].length < _SHRUNK * max(step.length for step in history)


def place(task: Task, position: float) -> str:
    assert task.marched is not None
    return task.problem.names.of_point([position], (task.marched,), 8)


def _switches_on_unknowns(task: Task) -> bool:
    statements = [*task.residuals, *(condition.residual for condition in task.problem.conditions)]
    return any(jets_in(node.args[0]) for each in statements for node in nodes(each, Where))


def stopped(task: Task, history: Sequence[Step], origin: float, position: float, companion: float) -> Fault:
    """The windows have shrunk to nothing at `position`, and the companion's at its own."""
    where = place(task, position)
    if history and history[-1].peaks.max() > _OVERFLOW and not is_closing_in(history[:-1]):
        return Fault("unresolved", f"the solution outgrows floating point near {where}. End the interval before that.")
    if not history:
        cause = "Newton's method found no way to start. There may be none; if there is, give a 'guess' near it."
        return Fault("no_convergence", cause)
    if is_closing_in(history) and abs(companion - position) <= _SAME_PLACE * abs(position - origin):
        if (history[-1].peaks > _SOARED * max(history, key=lambda step: step.length).peaks).any():
            return Fault("blow_up", f"the solution blows up near {where}. End the interval before that.")
        if len(task.problem.box) == 1 or not _switches_on_unknowns(task):  # else the fault may be the method's
            return Fault("singular", f"the solution stops being smooth near {where}. End the interval before that.")
    return Fault("unresolved", f"near {where} the solution changes too fast to follow. End the interval before that.")


def out_of_reach(task: Task, history: Sequence[Step], position: float, seconds: float) -> Fault:
    """The rest of the span would take far longer than the time left."""
    assert task.marched is not None
    orders = np.delete(task.problem.orders, task.marched, axis=1)
    if orders.size and orders.max() == 1 and not task.problem.linear:
        remedy = "If a shock forms there, end the interval before it, or add a little diffusion."
    elif is_closing_in(history):
        remedy = "End the interval before that, or raise --max-seconds."
    else:
        return Fault(
            "time_limit", f"the whole span would take about {about(seconds)} s. Shorten it, or raise --max-seconds."
        )
    cause = f"near {place(task, position)} the windows are too short to finish in the time allowed."
    return Fault("unresolved", f"{cause} {remedy}")


def has_grown(gaps: Array, made: Array, foldings: float) -> bool:
    """Whether the gap is far above the errors made, and the linearised equations have had growing modes to match."""
    return bool(foldings > np.log(_MAGNIFIED) and (gaps > _MAGNIFIED * made).any())


def error_growth(task: Task, position: float | None = None) -> Fault:
    detail = "" if position is None else f", and leave no digit by {place(task, position)}"
    cause = f"small errors grow along the march{detail}, as in a chaotic, unstable or ill-posed problem."
    return Fault("error_growth", cause + " Shorten the interval, or ask for a larger tolerance.")
