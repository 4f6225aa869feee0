"""The solver's small decisions, each on made-up evidence whose right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import LINE, SQUARE, problem

from cmfn_cli.arrays import gauss_between
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.solver import diagnosis
from cmfn_cli.solver.estimate import Assessment
from cmfn_cli.solver.stopping import Goal, Stopping
from cmfn_cli.solver.unseen import Unseen
from cmfn_cli.spaces import axis
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree import refinement
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.trial.build import plain_trial

# When refinement stops


def rounds(estimates, goal=None, rounding=1e-16, work=1.0, kept=0.5, is_searching=False):
    """How many of them are made."""
    stopping = Stopping(goal or Goal(1e-6), patience=5)
    answers = [stopping.goes_on(estimate, rounding, work, kept, is_searching) for estimate in estimates]
    return [*answers[:-1], False].index(False) + 1


FALLING = 3 * 10.0 ** -np.arange(1, 20)


def test_refinement_reaches_the_tolerance_at_any_cost_and_goes_further_only_while_cheap():
    assert FALLING[rounds(FALLING, work=1e15) - 1] == pytest.approx(3e-7)
    assert FALLING[rounds(FALLING) - 1] == pytest.approx(3e-15, abs=1e-20)
    assert FALLING[rounds(FALLING, Goal(1e-3, aim=1e-3)) - 1] == pytest.approx(3e-4)


def test_a_stated_tolerance_is_passed_only_by_a_margin_or_for_free():
    stated = Goal(4e-6, is_stated=True)
    assert FALLING[rounds(FALLING, stated, work=1e8) - 1] == pytest.approx(3e-7)
    assert FALLING[rounds(FALLING, stated, work=1e15) - 1] == pytest.approx(3e-6)
    assert rounds(FALLING, stated) == rounds(FALLING)


def test_digits_that_come_fast_are_worth_more_work():
    assert rounds(FALLING, work=1e9, kept=0.01) > rounds(FALLING, work=1e9, kept=0.5)


def test_a_plateau_is_waited_out_only_where_there_is_hope():
    assert rounds([0.5] * 20) == 6
    assert rounds([0.5] * 20, Goal(1e-6, persists=False)) == 3
    assert rounds([1e-5] * 20, rounding=1e-6) == 3
    assert rounds([1e-7] * 20) == 2


def test_gains_and_discoveries_are_no_setback():
    assert rounds([0.5] * 5 + [0.1] * 20) == 11
    assert rounds([0.5] * 20, is_searching=True) == 20


def test_a_revised_estimate_reopens_the_work():
    stopping = Stopping(Goal(1e-6, aim=1e-6), 5)
    assert not stopping.goes_on(1e-7, 0.0, 1.0, 0.5, False)
    stopping.revise(1e-3)
    assert stopping.goes_on(1e-4, 0.0, 1.0, 0.5, False)


# Which cause is named

ONE = np.ones(1)
STALLED = Assessment(1e-3 * ONE, ONE, 0 * ONE, 1e-4 * ONE, 1e-16 * ONE, Unseen(), 0.5, 1e-3, 1.0, False, 0.0, 1.0)


@pytest.fixture
def task(file):
    def made(*parts):
        read = read_problem(file(problem(*parts)))
        return Task(read, plain_trial(read))

    return made


@pytest.mark.parametrize(
    ("equation", "leftover", "status"),
    [
        ("u'' + pi^2*u = 0", 1e-14, "not_unique"),
        ("u'' + pi^2*u = 1", 0.5, "no_solution"),
        ("u'' + 9*exp(u) = 0", 0.5, "no_convergence"),
        ("1e-3*u'' - (x - 0.5)*u' = 0", 1e-14, "rounding_limit"),  # unique, by the maximum principle
    ],
)
def test_what_a_singular_system_means(task, equation, leftover, status):
    posed, found = task(LINE, equation, "u(0) = 0; u(1) = 0").problem, replace(STALLED, leftover=leftover, kept=1.0)
    assert diagnosis.singularity(posed, replace(found, is_singular=True)).status == status
    assert diagnosis.singularity(posed, replace(found, amplification=1e8)) is None


def test_only_a_large_amplification_that_grows_suggests_a_null_space():
    def is_suspect(coarser, finer):
        return diagnosis.is_becoming_singular(replace(STALLED, amplification=finer), coarser)

    assert is_suspect(1e4, 1e8)
    assert not is_suspect(1e8, 2e8)
    assert not is_suspect(0.1, 100)


def test_a_stall_without_evidence_is_unresolved_and_says_where(task):
    fault = diagnosis.stalled(task(LINE, "u'' = 1", "u(0) = 0; u(1) = 0"), 1e-3, STALLED, np.array([0.25]))
    assert fault.status == "unresolved"
    assert "1e-03" in fault.message and "x = 0.25" in fault.message


def test_rounding_is_not_blamed_for_what_hides_between_the_points(task):
    posed, solved = task(LINE, "u'' = 1", "u(0) = 0; u(1) = 0"), replace(STALLED, leftover=1e-15)
    assert diagnosis.stalled(posed, 1e-8, solved, None).status == "rounding_limit"
    assert diagnosis.stalled(posed, 1e-8, replace(solved, unseen=Unseen(1e-8)), None).status == "unresolved"


def test_a_contradiction_needs_a_condition_to_spare(task):
    unmoved = replace(STALLED, kept=1.0, correction=1e-12 * ONE)
    plain, pinned = (task(SQUARE, "laplacian(u) = 1", "u = 0 on boundary" + more) for more in ("", "; u(0.5, 0.5) = 1"))
    assert diagnosis.stalled(pinned, 1e-3, unmoved, None).status == "no_solution"
    assert diagnosis.stalled(pinned, 1e-3, STALLED, None).status == "unresolved"
    assert diagnosis.stalled(plain, 1e-3, unmoved, None).status == "unresolved"


# hp refinement of a tree

QUARTERS = TreeMesh.whole(((0.0, 1.0), (0.0, 1.0)), 6).cut(np.full((1, 2), 0.5))
FIRST = np.array([1.0, 0, 0, 0])  # the quarter at the origin


def refine(errors=FIRST, kept=0.9, vertices=(), tails=(1.0, 1.0), highest=14, excess=1e6, finest=0.0):
    """The new mesh, and how many leaves it has in each quarter."""
    signs = refinement.Signs(np.ones(4), np.full(4, kept), errors, np.zeros(4), np.tile(tails, (4, 1)), excess)
    vertices = np.reshape(vertices, (-1, 2))
    degrees, *cuts = refinement.refined(QUARTERS, signs, [0, 1], Foci(vertices, 0 * vertices + finest), highest)
    mesh = QUARTERS.with_degrees(degrees).cut(*cuts)
    assert mesh.leaves.widths.prod(axis=1).sum() == pytest.approx(1)
    return mesh, np.bincount(QUARTERS.tree.leaf_of(mesh.leaves.centres)).tolist()


def test_a_smooth_leaf_gets_a_higher_degree_until_the_highest():
    assert refine(kept=0.01, vertices=[0, 0], excess=10)[0].degrees.tolist() == [8, 6, 6, 6]
    assert refine(kept=0.01, highest=6)[1] == [4, 1, 1, 1]


def test_degrees_leap_where_one_step_would_miss_the_tolerance():
    assert refine(kept=0.01)[0].degrees.tolist() == [10, 6, 6, 6]
    assert refine(kept=0.01, highest=9)[0].degrees.tolist() == [9, 6, 6, 6]
    assert refine(kept=0.01, excess=0.5)[0].degrees.tolist() == [8, 6, 6, 6]


def test_a_rough_leaf_is_halved_along_the_axes_that_need_it():
    assert refine()[1] == [4, 1, 1, 1]
    assert refine(tails=(1.0, 1e-3))[0].leaves.widths[0].tolist() == [0.25, 0.5]
    assert refine(tails=(1e-3, 1.0))[0].leaves.widths[0].tolist() == [0.5, 0.25]


def test_a_rough_leaf_is_graded_toward_its_one_vertex():
    mesh, _ = refine(vertices=[0, 0])
    assert mesh.leaves.widths[0].max() <= 0.5 / 16 and mesh.cells < 30
    assert refine(vertices=[0, 0], finest=0.125)[0].leaves.widths.min() > 0.06
    assert refine(vertices=[[0, 0], [0.1, 0]])[1] == [4, 1, 1, 1]
    assert refine(vertices=[1, 1])[1] == [4, 1, 1, 1]


def test_fewer_leaves_are_marked_near_the_tolerance():
    errors = np.array([1.0, 0.3, 0.2, 0.01])
    assert refine(errors)[1] == [4, 4, 4, 1]
    assert refine(errors, excess=1.5)[1] == [4, 1, 1, 1]


# The cells along an axis


def steepest(edges):
    return np.exp(np.abs(np.diff(np.log(np.diff(edges)))).max())


@pytest.mark.parametrize("seed", range(10))
def test_cells_are_made_gradual_with_few_more_edges(seed):
    edges = np.r_[0, np.cumsum(10 ** np.random.default_rng(seed).uniform(-9, 0, 8))]
    found = axis.gradual(edges)
    assert np.isin(edges, found).all() and (np.diff(found) > 0).all()
    assert steepest(found) <= axis.STEEPEST_GRADING * (1 + 1e-6)
    assert len(found) < len(edges) + 2 * np.abs(np.diff(np.log2(np.diff(edges)))).sum()


def test_marked_cells_are_halved_or_graded_toward_an_end_or_a_break():
    edges = np.arange(6.0)

    def added(indicators, breaks=()):
        return np.setdiff1d(axis.split(edges, np.array(indicators), breaks), edges).tolist()

    assert added([0, 0.01, 1, 0.5, 0]) == [2.5, 3.5]
    assert added([1, 0, 0, 0, 0]) == [0.0625, 0.25]
    assert added([0, 0, 0, 0, 1]) == [4.75, 4.9375]
    assert {2.0625, 2.25} <= set(added([0, 0, 1, 0, 0], [2.0]))


def test_a_cell_at_the_limit_of_floating_point_is_not_split():
    edges = 1 + 1e-14 * np.arange(4)
    assert axis.split(edges, np.ones(3), ()).tolist() == edges.tolist()


@pytest.mark.parametrize("width", [1e-3, 1e-7, 1e-11])
def test_grading_reaches_a_feature_in_logarithmically_many_cells(width):
    edges = axis.graded((0.0, 1.0), [0.8, 1.5], [(0.37, width)])
    assert edges[[0, -1]].tolist() == [0, 1] and 0.8 in edges
    assert np.sort(np.abs(edges - 0.37))[:3].max() < 3 * width
    assert len(edges) < 5 - 2 * np.log(width)


def test_cells_merge_except_at_a_kink_or_a_fixed_edge():
    edges = np.linspace(0, 1, 9)
    for _ in range(4):
        positions = gauss_between(edges, 8)[0]
        edges = axis.merged(edges, np.c_[positions**3, np.abs(positions - 0.25)], 5, 1e-10, [0.75])
    assert edges.tolist() == [0, 0.25, 0.75, 1]
