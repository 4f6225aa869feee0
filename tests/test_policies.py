"""The solver's small decisions, each on made-up evidence whose right answer is known."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from helpers import LINE, SQUARE, problem

from cmfn_cli.arrays import gauss_between
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.solver import diagnosis, machine
from cmfn_cli.solver.estimate import Assessment
from cmfn_cli.solver.stopping import Goal, Outlook, Stopping
from cmfn_cli.solver.unseen import Unseen
from cmfn_cli.spaces import axis
from cmfn_cli.spaces.task import Task
from cmfn_cli.spaces.tree import refinement
from cmfn_cli.spaces.tree.mesh import Foci, TreeMesh
from cmfn_cli.studies.march import accuracy
from cmfn_cli.studies.march.character import Character
from cmfn_cli.studies.march.pace import Pace
from cmfn_cli.studies.march.run import Trend, next_length
from cmfn_cli.symbolic.dispersion import exponents, growth_rates
from cmfn_cli.symbolic.symbols import Jet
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


# The length and accuracy of a march's windows


@pytest.mark.parametrize("degree", [3, 7, 22])
@pytest.mark.parametrize("length", [1e-6, 1.1, 1e3])
def test_windows_settle_just_under_the_longest_that_the_error_allows(degree, length):
    """The error is the length to the power of the degree, so that 1 is the longest."""
    rejections, excesses = 0, []
    for _ in range(20):
        excesses.append(length**degree)
        length = next_length(length, excesses[-1], degree, rejections)
        rejections = rejections + 1 if excesses[-1] > 1 else 0
    assert 0.1 < excesses[-1] < 0.5 and excesses[-1] == pytest.approx(excesses[-2])
    assert sum(excess > 1 for excess in excesses) <= 4


@pytest.mark.parametrize(("share", "end"), [(2.0, 0.0), (0.2, 1.0)])
def test_windows_keep_up_with_an_ideal_length_that_changes_steadily(share, end):
    """It is a share of the distance from a singular point, which lies behind or ahead."""
    trend, position, degree, excesses = Trend(), 1e-9, 9, []
    length = 0.5 * share * abs(position - end)
    for _ in range(12):
        excesses.append(excess := (length / (share * abs(position - end))) ** degree)
        position += length
        length = next_length(length, min(excess, 1), degree, 0, trend.after(length, excess, degree))
    assert all(0.1 < excess < 0.6 for excess in excesses[-3:])


def test_a_rejection_shortens_the_window_and_repeated_ones_do_so_more():
    for excess in (1.001, 1e300, np.inf, np.nan):
        assert 0 < next_length(1.0, excess, 5, 0) <= 0.8
    assert next_length(1.0, 2.0, 5, 3) < next_length(1.0, 2.0, 5, 1) < next_length(1.0, 2.0, 5, 0)
    assert 1 < next_length(1.0, 0.0, 5, 1) < next_length(1.0, 0.0, 5, 0) <= 4


CHARACTERS = [Character(*each) for each in product([1, 2, 3], *[[True, False]] * 5)]


def test_a_run_is_finer_than_its_companion_in_every_way():
    for error, character in product(10.0 ** -np.arange(2, 17), CHARACTERS):
        companion, run = accuracy.pair_at(error, character, 0)
        assert 1e-15 < run.error < companion.error
        assert run.stages > companion.stages and run.points > companion.points
        assert companion.perturbed and not run.perturbed


@pytest.mark.parametrize("growth", [1, 10, 1e3])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_few_marches_reach_the_tolerance_and_none_goes_far_past_it(growth, tolerance):
    errors = [(ladder := accuracy.Ladder(tolerance, Character(1))).first]
    while growth * errors[-1] > tolerance and len(errors) < 10:
        errors.append(ladder.after_covering(errors[-1], growth * errors[-1], tolerance))
    assert len(errors) <= 3 and tolerance / 10 < growth * errors[-1] <= tolerance


def test_marches_stop_at_rounding():
    errors = [(ladder := accuracy.Ladder(1e-6, Character(1))).first]
    while errors[-1] and len(errors) < 10:
        errors.append(ladder.after_covering(errors[-1], 1.0, 1e-6))
    assert errors[-1] is None and errors[-2] < 1e-12


def test_a_march_stalls_only_after_a_fair_try():
    ladder = accuracy.Ladder(1e-4, Character(1))
    pairs = [(3e-3, 1.5e-3), (2e-4, 1.9e-3), (4e-5, 5e-4), (1e-6, 5e-4), (1e-7, 4e-4)]
    assert [ladder.has_stalled(*pair) for pair in pairs] == [False, False, False, False, True]


def test_a_slow_march_first_covers_the_span_and_then_settles_for_half_the_digits():
    ladder = accuracy.Ladder(1e-8, Character(2))
    rougher = ladder.after_giving_up(ladder.first)
    assert rougher > ladder.first and ladder.after_giving_up(rougher) is None
    finest = ladder.after_covering(rougher, rougher, 1e-8)
    assert (halfway := ladder.after_giving_up(finest)) == pytest.approx((rougher * finest) ** 0.5)
    assert ladder.after_covering(halfway, halfway, 1e-8) is None


def paced(shares, guide=None):
    """With a second for each window."""
    pace = Pace(guide)
    for second, share in enumerate(shares, 1):
        pace.note(share, second)
    return pace


def test_the_rest_of_a_march_is_forecast_from_its_pace():
    assert paced(np.arange(1, 41) / 1000).seconds_left() == pytest.approx(960)
    assert paced(2.0 ** np.arange(-60, -20)).seconds_left() == pytest.approx(21, rel=0.05)
    assert paced([1e-9, 2e-9]).seconds_left() == 0


def test_an_earlier_march_shows_where_the_work_lies():
    shares = np.r_[np.arange(1, 91) / 9000, np.linspace(0.1, 1, 10)]
    assert paced(shares[:40], guide=paced(shares)).seconds_left() == pytest.approx(60)


def test_rounds_stop_early_only_if_they_are_costly_and_far_from_the_tolerance():
    def gives_up(gain, growth, remaining):
        outlook = Outlook(1e-6)
        return [outlook.seconds_needed(1e-2 / gain**k, 3 * growth**k, remaining) for k in range(1, 4)][-1] > 0

    assert gives_up(gain=2, growth=2, remaining=600)
    assert not gives_up(gain=10, growth=2, remaining=600)
    assert not gives_up(gain=2, growth=2, remaining=1e6)
    assert not gives_up(gain=1.1, growth=1, remaining=1)


# Memory and cores

V1 = {"memory/memory.limit_in_bytes": "800\n", "memory/memory.usage_in_bytes": "500\n"}
V2 = {"memory.max": "800\n", "memory.current": "500\n"}


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 1000),
        (V1, 300),
        (V2, 300),
        (V1 | {"memory/memory.stat": "inactive_file 50\ntotal_inactive_file 200\n"}, 500),
        (V2 | {"memory.stat": "anon 300\ninactive_file 200\n"}, 500),
        (V2 | {"memory.stat": "not a table of counts\n"}, 300),
        (V2 | {"memory.max": "max\n"}, 1000),
        (V1 | {"memory/memory.limit_in_bytes": "9223372036854771712\n"}, 1000),
        (V2 | {"memory.current": "900\n"}, 0),
    ],
)
def test_free_memory_is_the_lesser_of_the_machines_and_the_containers(monkeypatch, tmp_path, files, free):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000))
    (tmp_path / "memory").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert machine.free_memory(tmp_path) == free


def test_cores_are_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {5}, raising=False)
    assert machine.cores() == 1


# The growth of waves. A term is (unknown, order in x, order in t).

EQUATIONS = {
    "wave": (lambda c: [{(0, 0, 2): 1, (0, 2, 0): -c}], lambda c, k: [1j * c**0.5 * k, -1j * c**0.5 * k]),
    "wave as a system": (
        lambda c: [{(0, 0, 1): 1, (1, 0, 0): -1}, {(1, 0, 1): 1, (0, 2, 0): -c}],
        lambda c, k: [1j * c**0.5 * k, -1j * c**0.5 * k],
    ),
    "damped wave": (
        lambda c: [{(0, 0, 2): 1, (0, 0, 1): 3, (0, 2, 0): -c}],
        lambda c, k: -1.5 + np.array([1, -1]) * np.sqrt(2.25 - c * k**2 + 0j),
    ),
    "heat": (lambda c: [{(0, 0, 1): 1, (0, 2, 0): -c}], lambda c, k: [-c * k**2]),
    "backward heat": (lambda c: [{(0, 0, 1): c, (0, 2, 0): 1}], lambda c, k: [k**2 / c]),
    "heat with its flux": (
        lambda c: [{(0, 0, 1): 1, (1, 1, 0): 1}, {(1, 0, 0): 1, (0, 1, 0): c}],
        lambda c, k: [-c * k**2],
    ),
    "beam": (lambda c: [{(0, 0, 2): 1, (0, 4, 0): c}], lambda c, k: [1j * c**0.5 * k**2, -1j * c**0.5 * k**2]),
    "Laplace": (lambda c: [{(0, 0, 2): 1, (0, 2, 0): c}], lambda c, k: [c**0.5 * k, -(c**0.5) * k]),
}


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("coefficient", 10.0 ** np.arange(-6, 7, 3))
def test_dispersion_relations(name, coefficient):
    terms, roots = EQUATIONS[name]
    slopes = [{Jet(j, (x, t)): value * ONE for (j, x, t), value in row.items()} for row in terms(coefficient)]
    for k in (1.0, 1e3, 1e6, 1e12):
        wave, truth = np.array([[k, 0.0]]), np.array(roots(coefficient, k))
        found, size = exponents(slopes, 1, wave).ravel(), np.abs(truth).max()
        found = found[np.isfinite(found)]
        assert len(found) == len(truth)
        assert np.abs(found[:, None] - truth).min(axis=0).max() < 2e-6 * size
        growth = max(truth.real.max(), 0.0)
        assert growth_rates(exponents(slopes, 1, wave)).max(initial=0.0) == pytest.approx(growth, rel=1e-9, abs=0)
