"""Problems whose size is one number."""

import math


def waves(count):
    """So many waves along each side of a square: the unknowns grow as its square."""
    return {
        "domain": {"x": [0, 1], "y": [0, 1]},
        "unknowns": "u",
        "equations": f"-laplacian(u) = sin(2*pi*{count}*x)*sin(2*pi*{count}*y)*exp(x*y)",
        "conditions": "u = 0 on boundary",
    }


def block(count):
    """The same in a cube, whose conductivity varies."""
    source = "*".join(f"sin(2*pi*{count}*{axis})" for axis in "xyz")
    return waves(count) | {
        "domain": {"x": [0, 1], "y": [0, 1], "z": [0, 1]},
        "equations": f"-div((1 + 3*x*y*z)*grad(u)) = {source}",
    }


def pendulum(span):
    return {
        "domain": {"t": [0, span]},
        "unknowns": "u",
        "equations": "u'' + sin(u) = 0",
        "conditions": ["u(0) = 1", "u'(0) = 0"],
    }


def driven_plate(span):
    return {
        "domain": {"x": [0, 1], "y": [0, 1], "t": [0, span]},
        "unknowns": "u",
        "equations": "u_t = laplacian(u)/20 - u^3 + 5*sin(3*t)*sin(pi*x)*sin(pi*y)",
        "conditions": ["u(x, y, 0) = 0", "u = 0 on boundary"],
    }


def perforated(count):
    """A hole in each of so many unit squares."""
    rows = max(each for each in range(1, math.isqrt(count) + 1) if count % each == 0)
    centres = [[column + 0.5, row + 0.5] for column in range(count // rows) for row in range(rows)]
    shapes = {f"h{index}": {"disk": {"center": centre, "radius": 0.25}} for index, centre in enumerate(centres)}
    return {
        "domain": {"x": [0, count // rows], "y": [0, rows]},
        "unknowns": "u",
        "shapes": shapes,
        "region": " - ".join(["box", *shapes]),
        "equations": "-laplacian(u) = 1",
        "conditions": "u = 0 on boundary",
    }


def ball(dimensions):
    return {
        "domain": {f"x1..x{dimensions}": [-1, 1]},
        "unknowns": "u",
        "shapes": {"ball": {"inside": "dot(x, x) < 1"}},
        "region": "ball",
        "equations": f"laplacian(u) = u^3 - {dimensions}*(2 + sin(sum(x)))",
        "conditions": "u = 0 on ball",
    }
