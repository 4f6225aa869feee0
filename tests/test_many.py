"""Many dimensions and families, against closed forms; and the parts that their estimates rest on."""

import importlib.util

import numpy as np
import pytest
from helpers import LINE, PROBLEMS, problem, python, relative
from scipy import special

import cmfn_cli
from cmfn_cli import InputError
from cmfn_cli.algebra.leja import Interpolant
from cmfn_cli.geometry.strata import chords, climbed, toward_kinks
from cmfn_cli.model.fields import evaluate
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.solver import monitor
from cmfn_cli.spaces.scattered import Sampler
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.many.growth import Growth, larger
from cmfn_cli.studies.many.importance import ImportanceSample
from cmfn_cli.symbolic.symbols import size
from cmfn_cli.trial.build import build_trials

BALL = {"shapes": {"ball": {"inside": "dot(x, x) < 1"}}, "region": "ball"}
FOUR = {"a": [1, 2], "b": [1, 2], "c": [0, 1], "d": [0, 1]}


def cube(count, **more):
    return {f"x1..x{count}": [0, 1]} | more


def error_of(solution, truth):
    points = solution.domain.sample(3000).T
    return relative(solution(*points), truth(*points))


def assert_keeps_its_promise(solution, truth):
    assert solution.converged, solution.metrics["message"]
    assert error_of(solution, truth) < min(solution.metrics["tolerance"], max(2 * solution.estimated_error, 1e-12))


NETWORKS = {
    "nonlinear, on a box": (
        problem(cube(7), "laplacian(u) = 2*u^3/7", "u = 1/(1 + sum(x)/7) + x1*(1 - x1)*x2*prod(x*(1 - x)) on boundary"),
        lambda *x: 1 / (1 + sum(x) / 7),
    ),
    "in time, with a flux on a ball": (
        problem(
            {"x1..x6": [-1, 1], "t": [0, 1]},
            "u_t = laplacian(u)",
            "u_n = 2 + x1 on ball; u(x, 0) = dot(x, x) + x1",
            **BALL,
        ),
        lambda *x: np.sum(np.square(x[:-1]), axis=0) + x[0] + 12 * x[-1],
    ),
    "Helmholtz, with the vector of derivatives": (
        problem(cube(7), "sum(u_xx) + 40*u = (40 - 7*pi^2)*prod(sin(pi*x))", "u = 0 on boundary"),
        lambda *x: np.prod(np.sin(np.pi * np.array(x)), axis=0),
    ),
    "a system": (
        problem(cube(7), "laplacian(u) = v; laplacian(v) = u", "u = v on boundary; v = exp(x1) on boundary", "u, v"),
        lambda *x: np.exp([x[0], x[0]]),
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_beyond_grids(name):
    solution = cmfn_cli.solve(NETWORKS[name][0], tolerance=3e-3)
    assert_keeps_its_promise(solution, NETWORKS[name][1])
    assert [stage["name"] for stage in solution.metrics["stages"]] == ["lbfgs", "marquardt"]


@pytest.mark.parametrize(
    "source",
    ["exp(-((x1 - 0.4)/1e-7)^2)*1e7", "where(x1 > 0.4 and x1 < 0.400001, 1e6, 0)", "1e13*exp(-2e4*sum((x - 0.4)^2))"],
)
def test_a_source_that_no_point_meets_is_not_passed_over(source):
    stated = problem(cube(7), f"u - laplacian(u) = 1 + {source}", "u_n = 0 on boundary")
    assert not cmfn_cli.solve(stated, tolerance=1e-2, max_seconds=7).converged


RESONANT = {
    "a dipole of a ball": problem(
        {"x1..x5": [-1, 1]}, "laplacian(u) + 5.762^2*(u - 1 + dot(x, x)) = 0.003*x1 - 10", "u = 0 on ball", **BALL
    ),
    "fixed units": problem(cube(5), "laplacian(u) + (5*pi^2 - 0.01)*(u - 1) = prod(sin(pi*x))/50", "u = 1 on boundary"),
    "fluxes alone": problem({"x1..x6": [-1, 1]}, "laplacian(u) = 12", "u_n = 2 on ball", **BALL),
    "between members": problem(
        LINE | FOUR | {"a": [2, 4]}, "u_xx + a^2*(u - b) = c*d*sin(pi*x)/1000", "u = b on boundary"
    ),
}


@pytest.mark.parametrize("name", RESONANT)
def test_a_weakly_driven_resonance_is_named(name):
    assert cmfn_cli.solve(RESONANT[name], tolerance=1e-2).status in ("not_unique", "no_solution")


def test_work_grows_no_faster_than_the_square_of_the_dimension():
    def parts(count):
        stated = problem(cube(count), "laplacian(u) = sum(x^2)", "u = sin(sum(x)) on boundary")
        ansatz = build_trials(read := read_problem(stated))[0].ansatz[0]
        return size(read.equations[0].residual) + size(ansatz.lift) + size(ansatz.form.weight)

    assert parts(32) < 16 * parts(8)


def test_training_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "CHECKPOINT_SECONDS", 0)
    stated, losses = problem({"x1..x5": [-1, 1]}, "laplacian(u) = u", "u = exp(x1) + 1 - dot(x, x) on ball", **BALL), []

    def kill(stage, iteration, loss, _):
        losses.append(loss)
        if stage == "marquardt" and iteration > 10:
            raise SystemExit

    with pytest.raises(SystemExit):
        cmfn_cli.solve(stated, out=tmp_path, plots=False, progress=kill)
    assert cmfn_cli.load(tmp_path).status == "unfinished"
    solution = cmfn_cli.solve(stated, out=tmp_path, plots=False, resume=True, tolerance=1e-3)
    assert [stage["name"] for stage in solution.metrics["stages"]] == ["marquardt"]
    assert_keeps_its_promise(solution, lambda x, *_: np.exp(x))


FORCED = {
    "a boundary value problem": (problem(LINE, "u'' = u", "u(0) = 1; u'(1) = e"), np.exp),
    "a complex march": (problem({"t": [0, 2]}, "u' = i*u", "u(0) = 1"), lambda t: np.exp(1j * t)),
    "an integral": (problem(LINE, "u + integral(x*s*u(s)^2, s, 0, 1) = 5*x/4", ""), lambda x: x),
    "a mode": (problem(LINE, "-u'' = E*u", "u = 0 on boundary", eigenvalue="E"), lambda x: 2**0.5 * np.sin(np.pi * x)),
}


@pytest.mark.parametrize("name", FORCED)
def test_the_method_network_trains_all_weights_on_any_problem(name):
    solution = cmfn_cli.solve(FORCED[name][0], method="network", tolerance=1e-5)
    assert_keeps_its_promise(solution, FORCED[name][1])
    assert (
        solution.metrics["explanation"].startswith("a trained network")
        and "fixed" not in solution.metrics["explanation"]
    )


def test_network_settings_get_a_network():
    stated = problem(LINE, "u'' = 400*u", "u(0) = 1; u(1) = 0")
    assert "trained network of 9 by 9" in cmfn_cli.solve(stated, hidden=(9, 9)).metrics["explanation"]


def test_the_error_is_relative_to_the_solution_however_small_w_is():
    given = problem(cube(16), "-laplacian(u) = pi^2*prod(sin(pi*x))*(16 + 9*cos(pi*x1))", "u = 0 on boundary")
    solution = cmfn_cli.solve(given, tolerance=0.03, max_seconds=120)
    x = np.random.default_rng(0).beta(3, 3, (16, 3000))  # where the solution is, as even points would not be
    truth = np.prod(np.sin(np.pi * x), axis=0) * (1 + 9 / 19 * np.cos(np.pi * x[0]))
    assert solution.converged
    assert relative(solution(*x), truth) < 0.03


def test_the_method_adapt_makes_no_network():
    solution = cmfn_cli.solve(PROBLEMS / "laplace.yaml", method="adapt")
    assert [stage["name"] for stage in solution.metrics["stages"]] == ["adapt"]
    assert solution.metrics["representation"].startswith("one cell")
    assert solution.metrics["errors"]["T"]["relative_l2"] < 1e-13


def test_torch_is_imported_only_for_a_network_that_is_kept():
    code = "import sys, cmfn_cli\nfor path in sys.argv[1:]:\n"
    code += "    print(cmfn_cli.solve(path).metrics['explanation'], 'torch' in sys.modules)"
    names = ("thin_layer", "two_materials", "hutchinson", "boundary_layer")
    lines = python(code, *(PROBLEMS / f"{name}.yaml" for name in names)).splitlines()
    assert [("trained" in line, line.endswith("True")) for line in lines] == [(False, False)] * 3 + [(True, True)]


def trainer_on(device):
    import torch

    from cmfn_cli.training.perceptrons import Perceptrons
    from cmfn_cli.training.trainer import Trainer
    from cmfn_cli.training.weights import random_weights

    stated = problem(
        cube(3), "laplacian(u) + u*v = x1; v_x1 = diff(u, x2, x3)", "u_n + u^2 = 1 on boundary; v = 1 at x1 = 0", "u, v"
    )
    sampler = Sampler(task := Task(read := read_problem(stated), build_trials(read)[0]), task.guess)
    weights = [random_weights(4, (3, 2), sampler.generator) for _ in range(2)]
    trainer = Trainer(task, Perceptrons(read.box, "tanh", (), 2, (0, 2)), weights, sampler.scales, torch.device(device))
    return trainer, trainer.batch(sampler.draw(30, task.guess))


def test_the_jacobian_from_one_backward_pass_is_autograds():
    import torch

    trainer, batch = trainer_on("cpu")
    whole = torch.autograd.functional.jacobian(batch.residual, trainer.vector, vectorize=True)
    assert batch.linearised(trainer.vector)[1].numpy() == pytest.approx(whole.numpy(), abs=1e-12)


def test_second_derivatives_carried_as_one_give_the_plain_residual():
    trainer, _ = trainer_on("cpu")
    sample = Sampler(task := trainer.task, task.guess).draw(30, task.guess)[0]
    plain = [evaluate(each, trainer.patch(), sample.site.points) for each in task.residuals]
    assert trainer.residual([sample]) == pytest.approx((sample.factors * plain).ravel(), abs=1e-12)


@pytest.mark.parametrize("device", ["meta", "cuda"])
def test_a_whole_step_stays_on_its_device(device):
    import torch

    from cmfn_cli.training.marquardt import gram, proposal

    if device == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    trainer, batch = trainer_on(device)
    trainer.reconsider(batch)
    residual, jacobian = batch.linearised(trainer.vector)
    found = proposal(batch, trainer.vector, (residual, jacobian, gram(jacobian)), 1e-3)
    assert [(each.device.type, each.dtype) for each in found] == [(device, torch.float64)] * 2


def test_a_network_grows_when_it_stalls_and_gets_more_points_when_it_overfits():
    gaining, stalled, overfitting = Growth(), Growth(), Growth()
    for count in range(9):
        gaining.hear(0.5**count, 0.5 ** (count + 1))
        stalled.hear(0.95**count, 0.95 ** (count + 1))
        overfitting.hear(1.0, 0.01)
    assert (gaining.has_stalled, stalled.has_stalled) == (False, True)
    assert overfitting.points_per_weight > 2 * gaining.points_per_weight
    assert larger((10, 10)) == (13, 13) and len(larger((30, 30))) == 3


def test_rare_strata_have_their_true_volume():
    generator = np.random.default_rng(0)

    def exponent(points):
        return -1e4 * np.sum((points - 0.3) ** 2, axis=1)

    strata = climbed(
        generator.uniform(size=(2000, 6)), exponent, lambda at: (np.abs(at - 0.5) < 0.5).all(axis=1), generator
    )
    assert sum(each.share for each in strata) == pytest.approx(1)
    assert 1 / 3 < sum(each.share * np.exp(exponent(each.points)).mean() for each in strata) / (np.pi / 1e4) ** 3 < 3


def test_chords_close_in_on_a_thin_layer():
    generator = np.random.default_rng(0)
    ends = chords(generator.uniform(size=(3000, 3)), ((0, 1),) * 3, None, generator)
    strata = toward_kinks(*ends, lambda at: np.tanh(1e6 * (at[:, 0] - 0.3)), generator)
    found = sum(each.share * np.mean(1 - np.tanh(1e6 * (each.points[:, 0] - 0.3)) ** 2) for each in strata)
    assert 0.1 < found / 2e-6 < 1.5  # a third of the chords cross it


def test_interpolation_finds_a_product_that_vanishes_on_the_axes():
    interpolant = Interpolant(lambda p: np.array([p.prod() + p[0] ** 2]), 3)
    for _ in range(12):
        interpolant.refine()
    assert [1, 1, 1] in interpolant.degrees.tolist() and interpolant.doubt < 1e-14


FAMILIES = {
    "a Robin condition": (
        problem(LINE | FOUR, "u_xx = a^2*(u - c)", "u = c + d at x = 0; u_x + b*u = b*c + d*(b - a)*exp(-a) at x = 1"),
        lambda x, a, b, c, d: c + d * np.exp(-a * x),
    ),
    "an interface that moves with one": (
        problem(
            LINE | FOUR | {"c": [0.3, 0.7]},
            "diff(where(x < c, 1, 1.1)*u_x, x) = 0",
            "u = d at x = 0; u_x = a*b at x = 1",
        ),
        lambda x, a, b, c, d: d + a * b * (x + 0.1 * np.minimum(x, c)),
    ),
    "a complex march": (
        problem({"t": [0, 1]} | FOUR, "u_t = (i*a - c)*u", "u = b + i*d at t = 0"),
        lambda t, a, b, c, d: (b + 1j * d) * np.exp((1j * a - c) * t),
    ),
    "a disk": (
        problem(
            {"r": [0, 1]} | FOUR, "laplacian(u) = a*(u - c)", "u = b + c + d at r = 1", space="r", geometry="polar"
        ),
        lambda r, a, b, c, d: c + (b + d) * special.i0(a**0.5 * r) / special.i0(a**0.5),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family(name):
    solution = cmfn_cli.solve(FAMILIES[name][0], tolerance=3e-3)
    assert solution.metrics["representation"] == "a family"
    assert_keeps_its_promise(solution, FAMILIES[name][1])


def test_a_family_has_derivatives_along_its_parameters_and_keeps_its_conditions():
    solution = cmfn_cli.solve(FAMILIES["a Robin condition"][0], tolerance=1e-5)
    x, a, b, c, d = solution.domain.sample(300).T
    assert relative(solution.evaluate("u_xa", x, a, b, c, d), d * (a * x - 1) * np.exp(-a * x)) < 1e-3
    assert solution(0, a, b, c, d) == pytest.approx(c + d, abs=1e-11)


def test_a_narrow_range_of_a_parameter_is_not_passed_over():
    stated = problem(LINE | FOUR, "u_xx = a + 1e3*exp(-((c - 0.3)/1e-4)^2)", "u = b at x = 0; u = d at x = 1")
    assert not cmfn_cli.solve(stated, tolerance=1e-3, max_seconds=5).converged


def test_a_narrow_range_counts_by_its_height_as_well_as_its_width():
    def solved(height):
        equation = f"u_xx = 1 + {height}*exp(-((c - 0.3)/1e-5)^2) + 0*a*b*d"
        return cmfn_cli.solve(
            problem(LINE | FOUR, equation, "u = 0 at x = 0; u = 0 at x = 1"), tolerance=1e-2, max_seconds=5
        )

    assert solved(0.1).converged  # to miss it costs 3.5e-4
    assert not solved(100).converged  # and here 0.35


@pytest.mark.parametrize("seed", range(3))
def test_an_error_that_gathers_in_a_corner_of_the_parameters_is_counted(seed):
    ranges = {"a": [0.01, 1], "b": [0.01, 1], "c": [0, 0.1], "d": [0, 1]}
    stated = problem(LINE | ranges, "u_xx = 0", "(a + b)*u = c at x = 0; u_x = a/(a + b) + d at x = 1")
    solution = cmfn_cli.solve(stated, tolerance=2e-2, seed=seed)
    x, a, b, c, d = points = solution.domain.sample(200_000).T
    assert relative(solution(*points), (a * x + c) / (a + b) + d * x) < solution.estimated_error < 2e-2


def test_guided_draws_are_weighted_for_the_plain_mean():
    sample = ImportanceSample(3, np.random.default_rng(0))
    points = np.vstack([sample.draw(100), sample.draw(3000, np.exp(sample.pool.sum(axis=1)))])
    assert np.mean(points.sum(axis=1) > 2) > 0.2  # a corner that holds 1/48 of the cube
    assert np.mean(sample.weights * np.exp(3 * points.sum(axis=1))) == pytest.approx((np.sinh(3) / 3) ** 3, rel=0.06)


def test_a_member_without_a_solution_is_named():
    stated = problem({"t": [0, 0.7]} | FOUR, "u_t = u^2 + 0*b*c*d", "u = a at t = 0")
    solution = cmfn_cli.solve(stated, tolerance=1e-3)
    assert solution.status == "blow_up" and "at a = 1." in solution.metrics["message"]


@pytest.mark.parametrize(
    ("stated", "says"),
    [
        (problem(cube(101), "laplacian(u) = 1", "u = 0 on boundary"), "limit of 100"),
        (problem(cube(12), "-laplacian(u) = E*u", "u = 0 on boundary", eigenvalue="E"), "eigenvalues and fits are not"),
        (problem(cube(12), "div(where(sum(x) < 3, 1, 2)*grad(u)) = 1", "u = 0 on boundary"), "fixed place"),
        (problem(cube(12), "laplacian(u) = 1", "u = 0 on boundary", solver={"method": "lbfgs"}), "cannot take"),
    ],
)
def test_what_is_refused_is_named(stated, says):
    with pytest.raises(InputError, match=says):
        cmfn_cli.solve(stated)


@pytest.mark.parametrize("name", ["fin_family", "exit_time", "graded_rod"])
def test_every_command(cmfn, tmp_path, name):
    assert cmfn("new", name).code == cmfn("check", f"{name}.yaml").code == 0
    solved = cmfn("solve", f"{name}.yaml", "--out", "out", "--tol", 0.01)
    assert solved.code == 0 and "N is" in solved.out and (tmp_path / "out/solution.png").exists()
    assert [cmfn("export", "out", "--to", f"export.{suffix}").code for suffix in ("py", "npz", "csv")] == [0] * 3
    solution, columns = cmfn_cli.load(tmp_path / "out"), cmfn("eval", "out").columns
    module = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("e", tmp_path / "export.py")
    )
    spec.loader.exec_module(module)
    exported = module.solution(*(columns[axis] for axis in solution.coordinates))
    assert np.isfinite(exported).all() and exported == pytest.approx(columns[solution.unknowns[0]], abs=1e-11)


def test_a_total_of_points_stays_a_total():
    stated = problem({"x1..x20": [0, 1]}, "laplacian(u) = 1", "u = 0 on boundary", solver={"points": 1000})
    assert read_problem(stated).settings.points == (1000,)


def test_a_cut_may_not_depend_on_a_vector_that_it_holds(cmfn):
    cmfn_cli.solve(problem({"x1..x2": [0, 1], "t": [0, 1]}, "u = x1 + t", ""), method="adapt", out="out", plots=False)
    assert cmfn("eval", "out", "--at", "x=0.5,t=0.25").columns["u"] == pytest.approx([0.75])
    assert "that it leaves free" in cmfn("eval", "out", "--at", "x=0.5,t=x1").err
