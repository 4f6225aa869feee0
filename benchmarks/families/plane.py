"""What the families with local features in a plane have in common: frames, disks and closed forms in several steps."""

import numpy as np

from benchmarks.families.case import Case, formula, stated
from benchmarks.families.draws import pick

PLANE = {"x": [-1, 1], "y": [-1, 1]}
FLOOR = 1e-10
TOLERANCES = (1e-3, 1e-3, 1e-4, 1e-5)  # every digit costs a layer of cells, and the time limit is short


def disk(x, y, radius):
    return {"disk": {"center": [x, y], "radius": radius}}


class Frame:
    """Axes X and Y at a random place and angle, so that no feature falls on a line that a solver would choose."""

    def __init__(self, rng, reach=0.3):
        self.x = pick(rng, -reach, reach)
        self.y = pick(rng, -reach, reach)
        self.angle = pick(rng, 0, 6.28)

    @property
    def definitions(self):
        dx = f"(x - {self.x})"
        dy = f"(y - {self.y})"
        cos = f"cos({self.angle})"
        sin = f"sin({self.angle})"
        return {"X": f"{cos}*{dx} + {sin}*{dy}", "Y": f"{cos}*{dy} - {sin}*{dx}", "rr": f"{dx}^2 + {dy}^2"}

    def local(self, x, y):
        """X + iY."""
        return (x - self.x + 1j * (y - self.y)) * np.exp(-1j * self.angle)

    def point(self, local):
        z = complex(local * np.exp(1j * self.angle))
        return [self.x + z.real, self.y + z.imag]


def evaluated(definitions, *texts):
    """Closed forms in x and y that may use the definitions, each of which may use those before it."""

    def values(x, y):
        known = {"x": x, "y": y}
        with np.errstate(divide="ignore", invalid="ignore"):  # in the branch of a `where` that is not taken
            for name, text in definitions.items():
                known[name] = formula(text, known)(*known.values())
            return np.array([formula(text, known)(*known.values()) for text in texts])

    return values


def closed(equations, conditions, exact, definitions, domain=PLANE, case=None, **more):
    """A case whose truth is `exact`, a closed form for each unknown. `case` holds further fields of the Case."""
    problem = stated(domain, equations, conditions, exact, definitions=definitions, exact=exact, **more)
    return Case(problem, evaluated(definitions, *exact.values()), floor=FLOOR, **(case or {}))
