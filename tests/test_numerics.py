"""The numerical parts, each against a library's own answer."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from helpers import LINE, PROBLEMS, problem
from threadpoolctl import threadpool_info, threadpool_limits

import cmfn_cli
from cmfn_cli.algebra import lapack
from cmfn_cli.algebra.arnoldi import dominant
from cmfn_cli.algebra.budget import Budget, TooLarge
from cmfn_cli.algebra.dissection import grid_dissection
from cmfn_cli.algebra.frontal import Block, LeastSquares
from cmfn_cli.model.network import Network, scaled_inputs
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.spaces.task import Task
from cmfn_cli.training.lbfgs import Loss
from cmfn_cli.trial.build import build_trials


@pytest.mark.parametrize("activation", ["tanh", "sigmoid", "sin"])
def test_forward_derivatives_match_nested_autograd(activation):
    rng, box = np.random.default_rng(0), ((0.0, 3.0), (-1.0, 0.0))
    layers = tuple((rng.normal(size=shape), rng.normal(size=shape[1])) for shape in [(2, 5), (5, 4), (4, 1)])
    points, alphas = rng.uniform(-1, 0, (6, 2)), [(0, 0), (1, 0), (2, 1), (0, 4), (3, 2)]
    jets = Network(box, layers, activation).jets(points, alphas)
    inputs = torch.tensor(scaled_inputs(points, box), requires_grad=True)
    for alpha in alphas:
        values = inputs
        for weights, biases in layers:
            values = getattr(torch, activation)(values @ torch.tensor(weights) + torch.tensor(biases))
        for axis in np.repeat([0, 1], alpha):
            values = torch.autograd.grad(values.sum(), inputs, create_graph=True)[0][:, axis] * 2 / np.ptp(box[axis])
        np.testing.assert_allclose(jets[alpha].ravel(), values.detach().ravel(), rtol=1e-10, atol=1e-12)


def loss_of(device):
    read = read_problem(problem(LINE, "u'' = besselj(1, u) + sqrt(2)*max(u, x)*erfc(u')", "u(0) = 1; u'(1) + u(1) = 0"))
    return Loss(Task(read, build_trials(read)[0]), torch.device(device), thorough=False)


def test_the_loss_has_the_right_gradient_through_special_functions():
    loss = loss_of("cpu")
    weights = loss.networks[0][0]
    slope = torch.autograd.grad(loss(), weights)[0][0, 0].item()
    with torch.no_grad():
        weights[0, 0] += 1e-5
        above = loss().item()
        weights[0, 0] -= 2e-5
        assert slope == pytest.approx((above - loss().item()) / 2e-5, rel=1e-6)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_cuda_gives_the_same_loss_and_solves():
    assert loss_of("cuda")().item() == pytest.approx(loss_of("cpu")().item(), rel=1e-10)
    assert cmfn_cli.solve(PROBLEMS / "laplace.yaml", device="cuda").metrics["errors"]["T"]["rms"] < 1e-12


def sparse_system(rng):
    """Blocks on a grid of cells, the seams between those, and the same matrix in full."""
    blocks, matrix, (places, seams) = [], np.zeros((12 * 40, 203)), grid_dissection((4, 3))
    for index, cell in enumerate(places):
        rows, columns = np.arange(40) + 40 * index, np.r_[16 * index : 16 * index + 24, 200:203]
        matrix[np.ix_(rows, columns)] = values = rng.normal(size=(40, 27)) * 10.0 ** (columns % 5)
        blocks.append(Block(int(cell), rows, columns, values))
    return blocks, seams, matrix


@pytest.mark.parametrize("threads", [1, 3])
def test_sparse_least_squares_matches_dense(monkeypatch, threads):
    monkeypatch.setattr("cmfn_cli.algebra.frontal._WORTH_A_THREAD", 0)
    blocks, seams, matrix = sparse_system(rng := np.random.default_rng(1))
    right = rng.normal(size=(len(matrix), 2))
    found = LeastSquares(blocks, 203, seams, Budget(threads=threads)).solve(right)
    np.testing.assert_allclose(found, np.linalg.lstsq(matrix, right)[0], atol=1e-11)


def test_a_factorisation_keeps_to_its_memory():
    blocks, seams, _ = sparse_system(np.random.default_rng(1))
    with pytest.raises(TooLarge):
        LeastSquares(blocks, 203, seams, Budget(memory=50_000))


def test_block_arnoldi_finds_every_copy_of_an_eigenvalue():
    diagonal = np.r_[[5.0] * 3, 4.0, np.linspace(0, 3, 200)]
    start = np.random.default_rng(0).normal(size=(len(diagonal), 4))
    np.testing.assert_allclose(dominant(lambda block: diagonal[:, None] * block, start, 4, 1e-12)[0], [5, 5, 5, 4])


def test_solves_in_threads_give_blas_its_threads_back():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    begun, first_is_inside, first_is_done = threading.Barrier(2, timeout=60), threading.Event(), threading.Event()

    def run(is_first):
        """The first to begin is the first to end, so the second must not restore what it found."""
        calls = itertools.count()

        def progress(*_):
            if not next(calls):
                first_is_inside.set()
                begun.wait()
                assert is_first or first_is_done.wait(60)
                assert counts() == {1}

        assert is_first or first_is_inside.wait(60)
        cmfn_cli.solve(problem(LINE, "u'' = u", "u(0) = 0; u(1) = 1"), method="newton", progress=progress)
        first_is_done.set()

    def set_threads(count):
        """From a thread that ends, since threadpoolctl heeds no other while it lives."""
        with ThreadPoolExecutor(1) as setter:
            setter.submit(threadpool_limits, count, "blas").result()

    before = max(counts())
    set_threads(2)
    try:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run, (True, False)))
            assert counts() == {2}
    finally:
        set_threads(before)


def test_lapack_works_in_place_and_reports_failure():
    rows = np.random.default_rng(0).normal(size=(6, 4))
    triangle = np.zeros((4, 4), order="F")
    lapack.fold(triangle, np.array(rows, order="F"), triangular=False)
    np.testing.assert_allclose(triangle.T @ triangle, rows.T @ rows, atol=1e-13)
    with pytest.raises(TypeError, match="column-major"):
        lapack.fold(triangle, rows, triangular=False)
    with pytest.raises(ArithmeticError, match="code -3"):
        lapack.fold(triangle, np.array(rows, order="F"), triangular=True)
