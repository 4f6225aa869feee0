"""When a tolerance is given up as out of reach in the time allowed."""

from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.outcome import Fault

_TELLING = 15.0  # seconds, before which no forecast is made
_HOPELESS = 3.0  # times the time allowed


def out_of_reach(excess: float, rate: float, allowed: float, remaining: float) -> Fault | None:
    """The error is `excess` times the tolerance, and at best falls with the time to the power `rate`."""
    needed = (spent := allowed - remaining) * excess ** (1 / rate)
    return diagnosis.out_of_time(needed) if spent > _TELLING and needed > _HOPELESS * allowed else None
