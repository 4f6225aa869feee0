"""Reading a problem within its own time limit."""

import os
import time
from collections.abc import Mapping
from typing import Any

from cmfn_cli.errors import Place, TooSlowToRead
from cmfn_cli.problem.definition import Problem
from cmfn_cli.problem.reader import ProblemSource, read_problem
from cmfn_cli.solver.alarm import Alarm, OutOfTime

_GRACE = 1.2  # seconds beyond the limit, so that any ordinary file is read however small that is


def read_in_time(
    source: ProblemSource, parameters: Mapping[str, Any] | None, options: Mapping[str, Any], began: float
) -> Problem:
    """The limit counts from `began`, on the clock of `time.perf_counter`."""
    earliest = time.perf_counter() + _GRACE
    try:
        with Alarm() as alarm:
            return read_problem(source, parameters, options, lambda limit: alarm.set(max(began + limit, earliest)))
    except OutOfTime:
        place = Place("problem" if isinstance(source, Mapping) else os.fspath(source))
        remedy = "Raise --max-seconds, or simplify its formulas."
        raise TooSlowToRead("not converged (time_limit): the time ran out while it was read", place, remedy) from None
