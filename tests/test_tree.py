"""The tree of pieces, against closed forms."""

import numpy as np
import pytest
from helpers import PLANE, assert_solves, disk, problem, relative, solve

from cmfn_cli.algebra.budget import Budget
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.solver.newton import gauss_newton
from cmfn_cli.solver.system import System
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree.space import TreeSpace
from cmfn_cli.trial.build import build_trials

RR = {"rr": "(x - 0.11)^2 + (y + 0.17)^2"}


def squared_radius(x, y):
    return (x - 0.11) ** 2 + (y + 0.17) ** 2


def first_tree(*parts, **more):
    posed = read_problem(problem(*parts, **more))
    return TreeSpace.first(Task(posed, build_trials(posed)[-1]))


def inclusion(x, y):
    """Of conductivity 9 and radius 0.5, in a uniform field."""
    rr = squared_radius(x, y)
    return (x - 0.11) * np.where(rr < 0.25, 0.2, 1 - 0.2 / rr)


INCLUSION = (PLANE, "div(where(rr < 0.25, 9, 1)*grad(u)) = 0", "u = (x - 0.11)*(1 - 0.2/rr) on boundary")


def test_the_error_falls_geometrically_with_the_degree():
    space, errors = first_tree(*INCLUSION, definitions=RR, solver={"tolerance": 1e-2}), []
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    for _ in range(4):
        system = System(space, Budget())
        patch = system.patch(gauss_newton(system, space.task.lifts).weights)
        errors.append(relative(patch.jets(0, points, [(0, 0)])[0, 0], inclusion(*points.T)))
        space = space.finer()
    assert np.diff(np.log(errors)).max() < -np.log(2)
    assert errors[-1] < 1e-5


def test_the_quadrature_follows_the_rim_and_the_interface():
    more = {"definitions": RR, "shapes": {"rim": disk(0.8, 0.05, -0.1)}, "region": "rim"}
    site = first_tree(*INCLUSION, **more).quadrature()
    rr, areas = squared_radius(*site.points.T), 4 * site.measure
    assert areas.sum() == pytest.approx(np.pi * 0.8**2, rel=1e-7)
    assert areas @ (rr * (rr < 0.25)) == pytest.approx(np.pi * 0.5**4 / 2, rel=1e-6)


def test_an_inclusion():
    assert_solves(solve(*INCLUSION, definitions=RR, tolerance=1e-5), inclusion, 1e-5)


@pytest.mark.parametrize("layer", ["abs(sqrt(rr) - 0.50005) < 0.00005", "0.25 < rr < 0.5001^2"])
def test_a_thin_resistive_layer(layer):
    equation = f"-div(where({layer}, 1e-4, 1)*grad(u)) = 4"
    solution = solve(PLANE, equation, "u = 1 - rr on boundary", definitions=RR, tolerance=1e-3)

    def truth(x, y):
        return 1 - squared_radius(x, y) + 9999 * (0.5001**2 - squared_radius(x, y).clip(0.25, 0.5001**2))

    assert_solves(solution, truth, 1e-3)


def test_a_slit_has_two_sides():
    more = {"shapes": {"crack": {"line": [[-1, 0], [0, 0]]}}, "region": "box - crack", "tolerance": 1e-4}
    conditions = "u = (x^2 + y^2)^(1/4)*sin(atan2(y, x)/2) on box; u_n = 0 on crack"
    assert_solves(solve(PLANE, "laplacian(u) = 0", conditions, **more), lambda x, y: np.sqrt(x + 1j * y).imag, 1e-4)


def test_a_curved_front():
    front = {"g": "atan(60*(sqrt((x + 1.5)^2 + (y + 1.5)^2) - 2))"}
    solution = solve(PLANE, "laplacian(u) = laplacian(g)", "u = g on boundary", definitions=front, tolerance=1e-3)
    assert_solves(solution, lambda x, y: np.arctan(60 * (np.hypot(x + 1.5, y + 1.5) - 2)), 1e-3)


def test_threads_change_nothing():
    space = first_tree(*INCLUSION, definitions=RR)
    space = space.refined(space.indicators(None), 0.0).finer()
    alone, shared = (gauss_newton(System(space, Budget(threads=n)), space.task.lifts).weights for n in (1, 3))
    assert np.array_equal(alone, shared)


def test_too_little_memory_is_named():
    solution = solve(*INCLUSION, definitions=RR, tolerance=1e-12, solver={"max_memory": "20 MB"})
    assert solution.status == "memory_limit"
