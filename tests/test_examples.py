"""Every shipped example, against a closed form, SciPy, or a published value."""

import math

import mpmath
import numpy as np
import pytest
from helpers import PROBLEMS, relative
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, curve_fit
from scipy.special import jn_zeros

import cmfn_cli
from benchmarks import paper, references

CLOSED_FORMS = ["cantilever", "string", "ring", "robin", "lane_emden", "thin_layer", "two_materials", "point_load"]
CLOSED_FORMS += ["pipe", "fin", "kovasznay", "bounce", "abel", "thick_pipe"]
TO_THEIR_TOLERANCE = ["inclusion", "slit", "ball_in_block"]
REFERENCED = {"burgers": 1e-6, "robertson": 1e-10, "l_shape": 1e-9}
OTHERS = ["radiating_wall", "blasius", "bratu", "drum", "cooling_fit", "cavity", "plate_with_holes"]
OTHERS += ["cooling_plate", "gray_scott", "orr_sommerfeld", "soliton", "hydrogen", "hutchinson", "steel_wall"]
OTHERS += ["round_drum", "contact", "square_wave", "fin_family", "exit_time", "graded_rod", "torsion"]
OTHERS += ["heated_rod", "oscillator", "pendulum", "buckling"]


def example(name, **parameters):
    solution = cmfn_cli.solve(PROBLEMS / f"{name}.yaml", parameters=parameters, method="newton")
    assert solution.converged
    return solution


def test_no_example_is_left_out():
    tested = {*CLOSED_FORMS, *TO_THEIR_TOLERANCE, *REFERENCED, *OTHERS, *paper.ERRORS}
    assert {path.stem for path in PROBLEMS.glob("*.yaml")} == tested


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    solution = example(name)
    assert len(solution.metrics["errors"]) == len(solution.unknowns)
    assert max(error["relative_l2"] for error in solution.metrics["errors"].values()) < 1e-10


@pytest.mark.parametrize("name", TO_THEIR_TOLERANCE)
def test_closed_forms_that_are_not_smooth(name):
    metrics = example(name).metrics
    assert metrics["errors"]["u"]["relative_l2"] < 2 * metrics["tolerance"]


@pytest.mark.parametrize("name", REFERENCED)
def test_independent_references(name):
    points, truth = getattr(references, name)()
    pairs = zip(np.atleast_2d(example(name)(*points.T)), np.atleast_2d(truth.T), strict=True)
    assert max(relative(*pair) for pair in pairs) < REFERENCED[name]


def test_radiating_wall():
    surface = brentq(lambda t: 150 * (1200 - t) - 0.8 * 5.670374419e-8 * (t**4 - 300**4), 300, 1200)
    assert example("radiating_wall")(0.1) == pytest.approx(surface, rel=1e-12)


def test_heated_rod():
    waves = np.pi * (np.arange(50) + 0.5)
    far_end = 100 - 160 * np.sum(np.sin(waves) / waves * np.exp(-(waves**2) * 0.72))
    assert example("heated_rod").quantities["far_end"] == pytest.approx(far_end, rel=1e-6)


def integrated(rates, start, times):
    return solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-13, atol=1e-14).y[0]


def test_oscillator():
    solution, t = example("oscillator"), np.linspace(0, 30, 30_001)
    x = integrated(lambda t, u: [u[1], (np.cos(2.5 * t) - 0.4 * u[1] - 18 * u[0]) / 2], [0, 0], t)
    assert relative(solution(t), x) < 1e-10 and solution.quantities["peak"] == pytest.approx(x.max(), rel=2e-6)


def test_pendulum():
    angle = integrated(lambda _, u: [u[1], -9.81 * np.sin(u[0])], [np.pi / 2, 0], t := np.linspace(0, 5, 200))
    assert relative(example("pendulum")(t), np.array([np.sin(angle), -np.cos(angle), 29.43 * np.cos(angle)])) < 1e-10


def test_buckling():
    roots = np.array([brentq(lambda k: np.sin(k) - k * np.cos(k), n * np.pi, (n + 0.5) * np.pi) for n in (1, 2)])
    assert example("buckling").eigenvalues == pytest.approx(1.6e6 * roots**2 / 9, rel=1e-10)


def test_blasius():
    assert example("blasius").evaluate("f''", 0) == pytest.approx(0.3320573362152, rel=1e-10)


def test_the_guess_picks_the_branch(file):
    lower = cmfn_cli.solve(file((PROBLEMS / "bratu.yaml").read_text().replace("guess", "# guess")))
    for solution, bracket in ((example("bratu"), (5, 20)), (lower, (0, 5))):
        theta = brentq(lambda theta: theta - 2**0.5 * np.cosh(theta / 4), *bracket)
        assert solution(0.5) == pytest.approx(2 * np.log(np.cosh(theta / 4)), rel=1e-11)


def test_drum():
    assert example("drum").eigenvalues == pytest.approx(np.pi**2 * np.array([2, 5, 5, 8, 10, 10]), rel=1e-10)


def test_round_drum():
    zeros = [jn_zeros(0, 1)[0], *jn_zeros(1, 1).repeat(2), *jn_zeros(2, 1).repeat(2), jn_zeros(0, 2)[1]]
    assert example("round_drum").eigenvalues == pytest.approx(np.square(zeros), rel=1e-9)


def test_orr_sommerfeld():
    """Against the power series of the two even solutions, summed with 120 digits."""

    def wall(c):
        traces, rate = [], mpmath.mpc(0, 10000)
        for series in ([0, 1, 0], [0, 0, 1]):  # in y², after a zero that the recurrence needs
            for n in range(0, 1400, 2):
                before, own, after = series[-3:]
                second = (n + 2) * (n + 1) * after
                inertia = (1 - c) * (second - own) - (n * (n - 1) * own - before) + 2 * own
                series.append((rate * inertia + 2 * second - own) / math.perm(n + 4, 4))
            traces.append([sum(series), sum(k * each for k, each in enumerate(series[1:]))])
        return traces[0][0] * traces[1][1] / (traces[0][1] * traces[1][0]) - 1

    with mpmath.workdps(120):
        truth = complex(mpmath.findroot(wall, (0.2375 + 0.0037j, 0.2376 + 0.0037j), tol=1e-40, verify=False))
    assert example("orr_sommerfeld").eigenvalues[0] == pytest.approx(truth, rel=1e-12)


def test_hydrogen():
    solution, r = example("hydrogen"), np.array([0, 0.3, 2, 9])
    assert solution.eigenvalues == pytest.approx([-1 / 2, -1 / 8, -1 / 18], rel=1e-10)
    assert solution(r) == pytest.approx(np.exp(-r) / np.sqrt(np.pi), rel=1e-7)


@pytest.mark.parametrize("name", ["soliton", "contact"])
def test_closed_forms_of_two_columns(name):
    errors = [each["relative_l2"] for each in example(name).metrics["errors"].values()]
    assert len(errors) == 2 and max(errors) < 1e-6


def test_hutchinson():
    """The first two delays have closed forms."""
    second = 0.5 * np.exp(0.9 + 1.8 * quad(lambda t: 1 - 0.5 * np.exp(0.9 * t), 0, 1)[0])
    assert example("hutchinson")([1, 2]) == pytest.approx([0.5 * np.exp(0.9), second], rel=1e-12)


def test_steel_wall():
    knots, values = np.loadtxt(PROBLEMS / "steel_wall.csv", delimiter=",", skiprows=1).T
    flow = quad(np.interp, 320, 900, (knots, values), points=knots[1:-1])[0] / 0.1
    assert example("steel_wall").evaluate("-k(T)*T'", [0, 0.033, 0.1]) == pytest.approx(flow, rel=1e-10)


def test_square_wave():
    pulses = 5 * np.expm1(0.3) * np.exp(-np.arange(1, 11)).sum()
    assert example("square_wave")(0.01) == pytest.approx(pulses, rel=1e-11)


def test_cooling_fit():
    t, readings, sigma = np.loadtxt(PROBLEMS / "cooling_fit.csv", delimiter=",", skiprows=1).T
    best, covariance = curve_fit(
        lambda t, k, room: room + (90 - room) * np.exp(-k * t), t, readings, [0.05, 20], sigma, True
    )
    found = example("cooling_fit").metrics["fitted"].values()
    assert [entry["value"] for entry in found] == pytest.approx(best, rel=1e-7)
    assert [entry["standard_error"] for entry in found] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-5)


def test_cooling_plate():
    def slab(x, t, length):
        roots = (brentq(lambda z: z * np.cos(z) + 300 * length / 45 * np.sin(z), n + 1.5, n + np.pi) for n in turns)
        z = np.array(list(roots))
        shares = 4 * (1 - np.cos(z)) / (2 * z - np.sin(2 * z))
        return (np.sin(np.outer(x, z) / length) * np.exp(-np.outer(t, z**2) * 45 / (7850 * 480 * length**2))) @ shares

    turns, (x, y, t) = np.pi * np.arange(200), np.random.default_rng(0).uniform([0, 0, 1], [0.2, 0.1, 200], (300, 3)).T
    assert relative(example("cooling_plate")(x, y, t), 20 + 580 * slab(x, t, 0.2) * slab(y, t, 0.1)) < 1e-5


def test_gray_scott():
    """The first part of it, against Fourier collocation."""
    (x, y), k = np.mgrid[:64, :64] / 64, 2 * np.pi * np.fft.fftfreq(64, 1 / 64)
    seed, diffusion = np.exp(-150 * (x - 0.5) ** 2 - 250 * (y - 0.5) ** 2), -8e-5 * (k[:, None] ** 2 + k**2)

    def rates(_, state):
        u, v = state = state.reshape(2, 64, 64)
        du, dv = np.fft.ifft2(diffusion * np.fft.fft2(state)).real
        return np.ravel([du - u * v**2 + 0.04 * (1 - u), dv / 2 + u * v**2 - 0.1 * v])

    truth = solve_ivp(rates, (0, 300), np.ravel([1 - seed / 2, seed / 2]), t_eval=[300], rtol=1e-6).y.reshape(2, 64, 64)
    assert max(map(relative, example("gray_scott", end=300)(x, y, 300), truth)) < 1e-2


def test_cavity():
    from elements import cavity

    points = np.random.default_rng(0).uniform(0.02, 0.98, (2, 100))
    assert relative(example("cavity")(*points)[:2], cavity(points)) < 1e-3


def test_plate_with_holes():
    """Point sources in the holes and outside the plate, fitted on the boundary: the method of fundamental solutions."""
    turns, side = np.exp(2j * np.pi * np.arange(160) / 160), 0.5 + 1j * np.linspace(-0.5, 0.5, 200)
    centres, quarters = 0.3 * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]), 1j ** np.arange(4)
    outer, holes = np.outer(quarters, side).ravel(), (centres[:, None] + 0.1 * turns).ravel()
    sources = np.r_[1.25 * outer[::3], (centres[:, None] + 0.06 * turns[::4]).ravel()]
    rim = np.log(np.abs(np.r_[outer, holes][:, None] - sources))
    strengths = np.linalg.lstsq(rim, np.r_[1 + 0 * outer.real, 0 * holes.real])[0]
    solution = example("plate_with_holes")
    x, y = solution.domain.sample(300).T
    assert relative(solution(x, y), np.log(np.abs((x + 1j * y)[:, None] - sources)) @ strengths) < 1e-6


@pytest.mark.parametrize(("name", "representation"), [("fin_family", "a family"), ("exit_time", "one network")])
def test_many_coordinates(name, representation):
    solution = cmfn_cli.solve(PROBLEMS / f"{name}.yaml")
    (error,) = (each["relative_l2"] for each in solution.metrics["errors"].values())
    assert (solution.status, solution.metrics["representation"]) == ("converged", representation)
    assert error < solution.metrics["tolerance"] and solution.estimated_error / 10 < error


def test_graded_rod():
    solution, x = example("graded_rod"), np.linspace(0, 1, 50)
    assert relative(solution.evaluate("k", x), 1 + x**2) < 0.02
    assert (np.abs(solution.evaluate("k", x) - 1 - x**2) < 3 * solution.evaluate("k_error", x)).all()


def test_torsion():
    """Saint-Venant's formulas for an ellipse with half-axes 2 and 1."""
    solution = example("torsion")
    assert solution.quantities == pytest.approx({"stiffness": 8 * np.pi / 5, "stress": 8 / 5}, rel=1e-8)
    assert abs(solution.metrics["quantities"]["stress"]["at"]["y"]) == pytest.approx(1)
