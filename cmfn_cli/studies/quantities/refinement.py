"""Solving further, until the quantities meet the tolerance too."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cmfn_cli.arrays import rms
from cmfn_cli.solver.alarm import OutOfTime
from cmfn_cli.solver.diagnosis import TIME_LIMIT
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome
from cmfn_cli.solver.stopping import ROUNDING_LEVEL
from cmfn_cli.studies.quantities.estimate import Estimate

Estimates = dict[str, Estimate]

_ROUNDS = 5
_TIGHTENING = 10.0, 300.0  # the least and the most factor on the solution's error in one round
_MARGIN = 3.0
_TELLING = 4.0  # the fall in that error from which a quantity's change bounds what is left
_RELIEF = 30.0  # the most by which a small change lowers an estimate, since it may be small by chance
_STUCK = 0.7  # the share of a quantity's error that a round leaves, if more will not help


def compared(new: Estimate, old: Estimate, gain: float) -> Estimate:
    """The new one's error, in the light of the change from a solution whose own error was `gain` times as large."""
    change = rms(np.nan_to_num(np.abs(np.atleast_1d(new.value) - old.value)))
    if change > old.absolute_error:  # which was then too hopeful
        return replace(
            new, absolute_error=max(new.absolute_error * change / max(old.absolute_error, 1e-300), change / gain)
        )
    fall = old.absolute_error / max(new.absolute_error, 1e-300)
    if not (gain > _TELLING and fall > _TELLING**0.5):
        return new
    bound = change * max(1.0, _TELLING / fall)  # twice or more what is left, if the true error fell as far
    return replace(new, absolute_error=float(np.clip(bound, new.absolute_error / _RELIEF, new.absolute_error)))


def _worst(found: Mapping[str, Estimate]) -> float:
    return max((each.estimated_error for each in found.values()), default=0.0)


def refined(
    outcome: Outcome,
    tolerance: float,
    measure: Callable[[Outcome], Estimates],
    solve: Callable[[float, Outcome], Outcome],
) -> tuple[Outcome, Estimates]:
    """`solve` goes on from an outcome to a tolerance."""
    found = standing = measure(outcome)
    for count in range(_ROUNDS):
        can_gain = (each.estimated_error > tolerance and each.absolute_error < np.inf for each in found.values())
        if outcome.fault or not any(can_gain) or outcome.estimate < _TIGHTENING[0] * ROUNDING_LEVEL:
            break
        wanted = outcome.estimate / np.clip(_MARGIN * _worst(found) / tolerance, *_TIGHTENING)
        finer = solve(max(float(wanted), ROUNDING_LEVEL), outcome)
        if not finer.estimate < outcome.estimate:
            return replace(outcome, fault=finer.fault), found
        try:
            before = standing
            latest = measure(finer)
            gain = outcome.estimate / max(finer.estimate, 1e-300)
        except OutOfTime:
            return replace(outcome, fault=TIME_LIMIT), found
        outcome = finer
        standing = latest
        found = {name: compared(each, before[name], gain) for name, each in latest.items()}
        if count and all(
            e.absolute_error > _STUCK * before[name].absolute_error
            for name, e in latest.items()
            if found[name].estimated_error > tolerance
        ):
            break
    return outcome, found


def shortfall(found: Mapping[str, Estimate], tolerance: float, stop: Fault | None) -> Fault | None:
    """For a solution that meets the tolerance itself. `stop` is what ended its refinement."""
    if _worst(found) <= tolerance:
        return None
    name, worst = max(found.items(), key=lambda pair: pair[1].estimated_error)
    reached = f"an error of about {worst.estimated_error:.0e}" if worst.estimated_error < NO_DIGITS else "no sure digit"
    cause = f"the solution meets the tolerance, but the quantity '{name}' has {reached}"
    if stop and stop.status in ("time_limit", "memory_limit"):
        return replace(stop, message=f"{cause}; {stop.message}")
    if worst.estimated_error < NO_DIGITS:
        return Fault("unresolved", f"{cause}. Ask for a larger tolerance.")
    reason = "It may be infinite, as a stress is at a sharp corner, or be taken just where the data jump"
    return Fault("unresolved", f"{cause}. {reason}; where(...) can leave such a place out.")
