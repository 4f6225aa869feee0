"""What a method returns: functions, their estimated error, and any reason to doubt them."""

from dataclasses import dataclass, field
from typing import Any

from cmfn_cli.model.fields import Fields, Patch
from cmfn_cli.spaces.interface import Layout

LOOSEST = 1e-2  # a rougher result than this cannot be relied on to know its own error
LOOSEST_MARCH = 5e-2  # a march compares two whole runs, and can be rougher
NEAR_ROUNDING = 1e-11  # below this an estimate is as much rounding as anything else
TEN_DIGITS = 1e-10
NO_DIGITS = 1.0  # the estimate of a result that nothing vouches for
UNBOUNDED = 1e30  # and how that is reported


@dataclass(frozen=True)
class Fault:
    """A named reason why a result is not converged."""

    status: str
    message: str


@dataclass(frozen=True)
class Stretch:
    """One solved box: a time window, or the whole domain."""

    mesh: Layout
    patch: Patch
    errors: tuple[float, ...]  # root mean square, for each unknown
    sizes: tuple[float, ...]
    direction: int = 0  # of the march


@dataclass(frozen=True)
class Outcome:
    fields: Fields
    estimate: float
    fault: Fault | None = None
    trial: int = 0  # which of the problem's trial functions it uses
    stretches: tuple[Stretch, ...] = ()  # in the order solved
    shadows: tuple[Patch, ...] = ()  # for each direction marched, the companion's last window
    constants: tuple[float, ...] = ()  # fitted values or eigenvalues
    modes: tuple[Patch, ...] = ()
    findings: dict[str, Any] = field(default_factory=dict)  # further entries for the metrics
    warnings: tuple[str, ...] = ()
    recipe: Any = None  # what its study needs to repeat the solve with other constants; it is not saved
    functions: dict[str, Any] = field(default_factory=dict)  # fitted ones, as formulas; they are saved as definitions
    amplification: float = 0.0  # of errors in the equations, if it was measured; it is not saved
    imaginary: tuple[float, ...] = ()  # the parts of the eigenvalues, unless all are real

    def constants_of(self, mode: int) -> tuple[float, float]:
        """The two parts of an eigenvalue, counted from 0."""
        return self.constants[mode], self.imaginary[mode] if self.imaginary else 0.0
