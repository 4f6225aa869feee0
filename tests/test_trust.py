"""A wrong answer is never called converged, and a failure says why."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import LINE, PLANE, PROBLEMS, SQUARE, STRIP, disk, problem, solve

import cmfn_cli
from benchmarks import judge, trust
from benchmarks.families import LARGE, LEVELS, LOCAL, LOWERED, draw, manufactured
from benchmarks.families.case import Feature
from benchmarks.quadrature import graded_rule
from cmfn_cli.spaces.tree.joints import TreeRows

MANUFACTURED = [family.__name__ for family in manufactured.FAMILIES]
SLICE = [(family, level) for family in MANUFACTURED[:10] for level in (3, 7, 11)]
SLICE += [(family, 2) for family in MANUFACTURED[10:]]
SLICE += [("root", 10), ("near_pole", 11), ("holed_disk", 11)]


@pytest.mark.parametrize(("family", "level"), SLICE)
def test_the_estimate_keeps_its_promise(family, level):
    row = trust.judged(draw(family, level), seconds=60 if level < 4 else 6)
    assert not row.verdicts
    assert row.status == "converged" or level > 3


LOCAL_SLICE = [("inclusion", 2), ("sectors", 0), ("cored_drum", 0), ("crack", 1), ("curved_front", 2), ("holes", 0)]
LOCAL_SLICE += [("elastic", 1), ("scatterer", 1), ("steady_flow", 4)]


@pytest.mark.parametrize(("family", "level"), LOCAL_SLICE)
def test_the_estimate_keeps_its_promise_about_local_features(family, level):
    row = trust.judged(draw(family, level), seconds=30, method="newton")
    assert (row.status, row.verdicts) == ("converged", "")


LARGE_SLICE = [(family, 0) for family in LARGE if family != "ball_inclusion"] + [("ringing_beam", 11)]


@pytest.mark.parametrize(("family", "level"), LARGE_SLICE)
def test_the_estimate_keeps_its_promise_in_time_and_in_solids(family, level):
    row = trust.judged(draw(family, level), seconds=60, method="newton")
    assert (row.status, row.verdicts) == ("converged", "")


@pytest.mark.parametrize("family", LOWERED)
def test_the_estimate_keeps_its_promise_about_each_form_that_is_lowered(family):
    row = trust.judged(draw(family, 2), seconds=60, method="newton")
    assert (row.status, row.verdicts) == ("converged", "")


@pytest.mark.parametrize("family", ["wide_ball", "wide_sheet", "oscillator_family", "rod_family"])
def test_the_estimate_keeps_its_promise_beyond_grids(family):
    row = trust.judged(draw(family, 0), seconds=120)
    assert (row.status, row.verdicts) == ("converged", "")


LEAKS = [("inclusion", 11, 4127), ("inclusion", 10, 90210)]


@pytest.mark.parametrize("drawn", [*LEAKS, ("doses", 10, 4127), ("latent_heat", 10, 4127)], ids=str)
def test_leaking_conductors_rounded_doses_and_growth_that_only_undoes_a_decay(drawn):
    assert not trust.judged(draw(*drawn), seconds=30).verdicts


@pytest.mark.parametrize(("family", "level"), [("zero_mean", 8), ("pulse", 10), ("tiny_seed", 11)])
def test_a_mean_beside_a_small_hole_the_rounded_edges_of_a_pulse_and_a_seed_in_a_plane(family, level):
    assert not trust.judged(draw(family, level, seed=141421), seconds=30, method="adapt").verdicts


@pytest.mark.parametrize("level", [8, 10])
def test_ripples_about_a_stiff_bed_are_one_contact(level):
    row = trust.judged(draw("contact", level, seed=173205), seconds=30)
    assert row.status == "converged" and row.error < 1e-9


@pytest.mark.parametrize(("level", "tolerance"), [(3, 1e-8), (8, 1e-4), (9, 1e-5)])
def test_no_flux_leaks_through_the_finest_cells_at_a_junction(level, tolerance):
    case = draw("sectors", level, seed=173205)
    row = trust.judged(replace(case, problem=case.problem | {"solver": {"tolerance": tolerance}}), seconds=30)
    assert not row.verdicts and row.error < row.estimate


def test_the_rounds_show_an_error_at_a_crossing_that_a_higher_degree_barely_sees():
    row = trust.judged(draw("sectors", 8, seed=223606), seconds=60)
    assert row.status == "converged" and row.error < row.estimate


def test_a_rounded_coefficient_counts_beside_a_resonance():
    row = trust.judged(draw("near_resonance", 8, seed=223606))
    assert row.error < row.estimate < 1e-4


def test_the_joints_of_a_sixth_order_equation_add_no_unseen_error():
    row = trust.judged(draw("high_order", 6, seed=346410))
    assert row.error < row.estimate and row.error < 1e-12


def test_rounded_positions_count_in_a_front_a_millionth_wide():
    row = trust.judged(draw("nonlinear_front", 11, seed=244949))
    assert row.error < row.estimate < 1e-5


@pytest.mark.parametrize("level", [1, 10])
def test_a_fitted_source_whose_waves_the_first_degree_takes_for_noise(level):
    row = trust.judged(draw("fitted_source", level, seed=244949), seconds=90)
    assert (row.status, row.verdicts) == ("converged", "") and row.within_two > 0.7


@pytest.mark.parametrize("level", range(8))
def test_no_pulse_of_a_train_with_a_round_period_is_missed(level):
    row = trust.judged(draw("pulse_train", level, seed=316227, is_round=True))
    assert (row.status, row.verdicts) == ("converged", "")


def test_the_edge_of_a_tiny_hole_is_traced_to_rounding():
    row = trust.judged(draw("tiny_hole", 6, seed=316227))
    assert row.status == "converged" and row.error < 1e-13


@pytest.mark.parametrize(("centre", "radius", "outer"), [([0.125, 0.25], 0.5, "box"), ([0, 0], 0.5, "rim")])
def test_a_hole_that_touches_the_edge_of_a_leaf_or_nearly_does(centre, radius, outer):
    shapes = {"hole": disk(radius, *centre)} | ({"rim": disk(1)} if outer == "rim" else {})
    keys = {"shapes": shapes, "region": f"{outer} - hole"}
    solution = solve(PLANE, "laplacian(u) = 0", "u_n = 0 on boundary; integral(u) = 1", tolerance=1e-10, **keys)
    area = (4 if outer == "box" else np.pi) - np.pi * radius**2
    assert solution.converged and solution(-0.8, 0.0) == pytest.approx(1 / area, rel=1e-11)


@pytest.mark.parametrize(
    ("equation", "at_one"),
    [("u' = 1 + floor(u)", 1), ("u' = floor(u)", 0), ("u' = ceil(u) - 1", -1), ("u' = 1 + sign(u)", 2)],
)
def test_a_start_on_a_step_takes_the_value_that_the_step_has_there(equation, at_one):
    solution = solve({"t": [0, 1]}, equation, "u(0) = 0")
    assert solution.converged and solution(1.0) == pytest.approx(at_one, abs=1e-12)


def test_pulses_on_both_sides_of_the_start():
    solution = solve({"t": [-2, 2]}, "u' = where(mod(t, 0.5) < 0.45, 1, 0)", "u(0) = 0")
    assert solution.converged and solution(np.array([-2.0, 2.0])) == pytest.approx([-1.8, 1.8], rel=1e-12)


def test_a_finer_round_refutes_an_estimate_that_was_too_low(monkeypatch):
    """With rough rules, the first round and its check happen to leak alike."""
    monkeypatch.setattr(TreeRows, "_exact_where_cut", lambda self, cut, points, areas, owners: (points, areas))
    row = trust.judged(draw("inclusion", 11, seed=4127), seconds=30)
    assert (row.status, row.verdicts) == ("converged", "")


@pytest.mark.parametrize("family", LOCAL)
def test_local_references_can_be_judged_at_every_level(family):
    points = np.random.default_rng(0).uniform(0.4, 0.9, (2, 20))
    for level in range(LEVELS):
        case = draw(family, level)
        functions = [mode for space in case.spectrum for mode in space.modes] or [case.truth]
        assert all(np.isfinite(function(*points)).all() for function in functions)


def test_the_judge_integrates_across_the_walls_of_a_wide_well():
    points, weights = graded_rule([(-8, 8)], [[Feature(6.541, 0.0281)]])
    assert weights @ (np.abs(points[:, 0] - 6.541) < 0.0281) == pytest.approx(0.0562, rel=1e-12)


def test_the_judge_catches_a_wrong_result_in_the_smallest_unknown():
    case = draw("decay_chain", 1)
    assert not trust.judged(case).verdicts
    shifted = replace(case, truth=lambda t: np.array(case.truth(t)) * [[1], [1], [1.01]])
    assert trust.judged(shifted).verdicts == "FALSELY CONVERGED, TOO HOPEFUL"


def test_the_judge_catches_a_skipped_eigenvalue():
    case = draw("smooth_well", 0)
    assert not trust.judged(case).verdicts
    higher = case.problem["eigenvalue"] | {"near": case.spectrum[-1].value + 1}
    assert "FALSELY CONVERGED" in trust.judged(replace(case, problem=case.problem | {"eigenvalue": higher})).verdicts


def test_the_judge_catches_a_false_cause():
    solvable, resonant = draw("waves", 0), draw("resonance", 0)
    assert judge.verdicts(solvable, "unresolved", 1e30, 1.0) == []
    assert judge.verdicts(solvable, "not_unique", 1e30, 1.0) == ["FALSE CAUSE"]
    assert judge.verdicts(resonant, resonant.causes[0], 1e30, np.nan) == []
    assert judge.verdicts(resonant, "blow_up", 1e30, np.nan) == ["FALSE CAUSE"]
    assert judge.verdicts(resonant, "converged", 1e-14, np.nan) == ["FALSELY CONVERGED"]
    refused = replace(solvable, problem=solvable.problem | {"conditions": ["u(0) = 0"]})
    assert trust.judged(refused).verdicts == "FALSE CAUSE"


UNSOLVABLE = [
    ((LINE, "u'' + pi^2*u = 1", "u(0) = 0; u(1) = 0"), "no_solution", "resonance"),
    ((LINE, "u'' = 1", "u'(0) = 0; u'(1) = 0"), "no_solution", "do not balance"),
    ((LINE, "u'' = cos(pi*x)", "u'(0) = 0; u'(1) = 0"), "not_unique", "value at one point"),
    ((LINE, "u'' + (19*pi)^2*u = 0", "u(0) = 0; u(1) = 0"), "not_unique", "can be added"),
    ((SQUARE, "laplacian(u) + 25*pi^2*u = 0", "u = 0 on boundary"), "not_unique", "can be added"),
    (
        (SQUARE, "u_x + v_y = 0; laplacian(u) = 0", "u = x on boundary", "u, v"),
        None,
        "condition is missing",
    ),
    ((LINE, "u' = v; u + v = 1", "u(0) = 0; v(1) = 5", "u, v"), None, "surplus"),
    ((SQUARE, "laplacian(u) = 1", "u_n = 0 on boundary; u(0, 0) = 1"), "no_solution", "contradict"),
    ((LINE, "u'' + 4*exp(u) = 0", "u(0) = 0; u(1) = 0"), "no_solution", "1.14 times"),
    (({"t": [0, 2]}, "u' = 1 + u^2", "u(0) = 0"), "blow_up", "t = 1.570796"),
    (({"t": [0, 2]}, "u*u' = -1", "u(0) = 1"), "singular", "t = 0.5"),
    (({"t": [0, 3]}, "u' = 30*(u - cos(t)) - sin(t)", "u(0) = 1"), "error_growth", "no digit"),
    ((STRIP, "u_t = -u_xx", "u(x, 0) = x*(1 - x); u = 0 on boundary"), "ill_posed", "backward"),
]


@pytest.mark.parametrize(("parts", "status", "says"), UNSOLVABLE, ids=[parts[1] for parts, *_ in UNSOLVABLE])
def test_unsolvable_problems_say_which_kind_they_are(cmfn, file, tmp_path, parts, status, says):
    ran = cmfn("solve", file(problem(*parts)), "--method", "newton", "--no-plots")
    assert says in ran.err
    assert ran.code == (3 if status else 2)
    if status:
        metrics = json.loads((tmp_path / "outputs/case/metrics.json").read_text())
        assert metrics["status"] == status
        assert metrics["estimated_error"] > 1e-3


def test_a_tolerance_below_rounding_is_not_claimed():
    solution = cmfn_cli.solve(PROBLEMS / "lane_emden.yaml", method="newton", tolerance=1e-18)
    assert solution.status == "rounding_limit"
    assert solution.estimated_error < 1e-11


def test_the_time_limit_leaves_the_part_that_was_solved():
    solution = cmfn_cli.solve(
        problem({"t": [0, 1e6]}, "u'' + u = 0", "u(0) = 1; u'(0) = 0"), method="newton", max_seconds=4
    )
    assert solution.status == "time_limit"
    assert solution.estimated_error >= 1
    assert solution(1.0) == pytest.approx(np.cos(1))
    assert np.isfinite(solution(9e5)) and "its last values are held" in solution.metrics["message"]
