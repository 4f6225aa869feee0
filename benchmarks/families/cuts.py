"""One material with local trouble anywhere in the plane: cracks, corners, curved fronts, many holes and thin gaps."""

from itertools import product

import numpy as np

from benchmarks.families.case import Case, Feature, spot, stated
from benchmarks.families.draws import graded, graded_count, one_of, pick
from benchmarks.families.plane import FLOOR, PLANE, Frame, closed, disk
from benchmarks.quadrature import polar_rule

LAPLACE = "laplacian(u) = 0"


def _inner_crack(rng, level):
    """Grounded in a field along it, or insulating in a field across it: the two parts of sqrt(z^2 - c^2)."""
    frame, half = Frame(rng), graded(rng, 0.45, 0.01, level)
    part, condition, far = one_of(
        rng, (np.real, "u = 0", f"X*sqrt(1 - ({half}/S)^2)"), (np.imag, "u_n = 0", f"Y/sqrt(1 - ({half}/S)^2)")
    )
    tips = [frame.point(-half), frame.point(half)]
    definitions = frame.definitions | {"S": f"(sqrt((X - {half})^2 + Y^2) + sqrt((X + {half})^2 + Y^2))/2"}
    keys = {"definitions": definitions, "shapes": {"slit": {"line": tips}}, "region": "box - slit"}

    def truth(x, y):
        z = frame.local(x, y)
        return part(np.sqrt(z - half) * np.sqrt(z + half))

    features = {name: [Feature(tip[axis], 1e-4) for tip in tips] for axis, name in enumerate(PLANE)}
    problem = stated(PLANE, LAPLACE, [f"{condition} on slit", f"u = {far} on box"], **keys)
    return Case(problem, truth, features, FLOOR, ["singular"])


def _cut_to_a_tip(frame, shape, condition, solution):
    case = {"features": spot(frame.x, frame.y, 1e-5), "causes": ["singular"]}
    definitions = frame.definitions | {"th": "atan2(Y, X)", "s": solution}
    keys = {"shapes": {"cut": shape}, "region": "box - cut", "case": case}
    return closed(LAPLACE, [f"{condition} on cut", "u = s on box"], {"u": "s"}, definitions, **keys)


def _edge_crack(rng, level):
    frame, order = Frame(rng, 0.3 + 0.6 * level), one_of(rng, 3, 5)
    solution = f"rr^0.25*cos(th/2) + {pick(rng, 0, 1)}*rr^{order / 4}*cos({order}*th/2)"
    return _cut_to_a_tip(frame, {"line": [frame.point(0), frame.point(-4)]}, "u = 0", solution)


def _corner(rng, level):
    """The data on the wedge are themselves singular, with a power that its angle would not give."""
    frame = Frame(rng)
    half = graded(rng, 0.8, 0.03, level)
    power = graded(rng, 0.7, 0.15, level)
    wedge = [frame.point(0), *(frame.point(-5 * np.exp(1j * side * half)) for side in (-1, 1))]
    return _cut_to_a_tip(frame, {"polygon": wedge}, "u = s", f"rr^{power / 2}*cos({power}*th + {pick(rng, 0, 1)})")


def crack(rng, level):
    """A crack within a square or from its side, or a re-entrant corner with singular data, at any place and angle."""
    return one_of(rng, _inner_crack, _edge_crack, _corner)(rng, level)


def curved_front(rng, level):
    """An ever steeper front along a circle, which may leave the square."""
    frame = Frame(rng, 0.8)
    radius = pick(rng, 0.4, 0.8)
    width = graded(rng, 0.2, 0.004, level)
    definitions = frame.definitions | {
        "s": f"{one_of(rng, 'tanh', 'atan')}((rr - {radius}^2)/{2 * radius * width:.3g})"
    }
    beside = radius + np.outer([-1, 1], width * 2.0 ** np.arange(-1, 6)).ravel()
    rule = polar_rule((frame.x, frame.y), [*np.linspace(0, 2.6, 27), *beside[beside > 0]])
    return closed("laplacian(u) = laplacian(s)", ["u = s on boundary"], {"u": "s"}, definitions, case={"rule": rule})


def _many_holes(rng, level):
    count = graded_count(rng, 2, 30, level)
    lines = int(np.ceil(np.sqrt(count)))
    shapes, charges = {}, []
    for index, cell in enumerate(rng.permutation(list(product(range(lines), repeat=2)))[:count].tolist()):
        x, y = (round((2 * line + pick(rng, 0.75, 1.25)) / lines - 1, 3) for line in cell)
        shapes[f"hole{index}"] = disk(x, y, round(pick(rng, 0.25, 0.55) / lines, 3))
        charges.append(f"{pick(rng, -1, 1)}*log((x - {x})^2 + (y - {y})^2)")
    keys = {"shapes": shapes, "region": " - ".join(["box", *shapes])}
    return closed(LAPLACE, ["u = s on boundary"], {"u": "s"}, {"s": " + ".join(charges)}, **keys)


def _thin_gap(rng, level):
    """Two electrodes, one almost touching the other from within. Truth: a charge and its image in both circles."""
    frame = Frame(rng, 0)
    radius = pick(rng, 0.3, 0.6)
    gap = graded(rng, 0.1, 1e-4, level)
    offset = 1 - radius - gap
    mean = (1 + offset**2 - radius**2) / (2 * offset)
    image = mean - (mean**2 - 1) ** 0.5
    level_on_core = 2 * float(np.log(abs((offset - radius - image) / (1 - image * (offset - radius)))))
    exact = f"log(((X - {image!r})^2 + Y^2)/((1 - {image!r}*X)^2 + ({image!r}*Y)^2))/({level_on_core!r})"
    keys = {"shapes": {"rim": disk(0, 0, 1), "core": disk(*frame.point(offset), radius)}, "region": "rim - core"}
    case = {"features": spot(*frame.point(1 - gap / 2), gap)}
    return closed(LAPLACE, ["u = 0 on rim", "u = 1 on core"], {"u": exact}, frame.definitions, case=case, **keys)


def holes(rng, level):
    """Ever more round holes with a charge in each, or one that ever more nearly touches the rim."""
    return one_of(rng, _many_holes, _thin_gap)(rng, level)


FAMILIES = (crack, curved_front, holes)
