"""DeepXDE on PyTorch in float64: Adam, then L-BFGS. A setting is the two iteration counts: `5000+5000`."""

import os

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde
import numpy as np
import torch

dde.config.set_default_float("float64")
dde.config.set_random_seed(0)
first, second = dde.grad.jacobian, dde.grad.hessian


def _train(data, layers, setting, transform=None):
    adam, lbfgs = map(int, setting.split("+"))
    network = dde.nn.FNN(layers, "tanh", "Glorot normal")
    if transform:
        network.apply_output_transform(transform)
    model = dde.Model(data, network)
    model.compile("adam", lr=1e-3)
    model.train(iterations=adam, display_every=adam)
    dde.optimizers.set_LBFGS_options(maxiter=lbfgs)
    dde.optimizers.LBFGS_options["iter_per_step"] = min(lbfgs, 1000)  # or PyTorch would always take 1,000
    model.compile("L-BFGS")
    model.train()
    return model.predict


def laplace(setting):
    def hard(points, output):
        x, y = points[:, :1], points[:, 1:]
        return y * torch.sin(np.pi * x) + x * (1 - x) * y * (1 - y) * output

    square = dde.geometry.Rectangle([0, 0], [1, 1])
    data = dde.data.PDE(square, lambda x, u: second(u, x, i=0, j=0) + second(u, x, i=1, j=1), [], num_domain=900)
    return _train(data, [2, 40, 40, 1], setting, hard)


def boundary_layer(setting):
    data = dde.data.PDE(
        dde.geometry.Interval(0, 1), lambda x, u: u * first(u, x) - 0.5 * second(u, x), [], num_domain=100
    )
    return _train(data, [1, 20, 20, 1], setting, lambda x, output: 1 - x + x * (1 - x) * output)


def l_shape(setting):
    """With the boundary as a penalty: no smooth function vanishes on just this outline."""
    shape = dde.geometry.Polygon([[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]])
    rim = dde.icbc.DirichletBC(shape, lambda _: 0, lambda _, on_boundary: on_boundary)
    data = dde.data.PDE(
        shape, lambda x, u: second(u, x, i=0, j=0) + second(u, x, i=1, j=1) + 1, rim, num_domain=1200, num_boundary=120
    )
    return _train(data, [2, 50, 50, 50, 50, 1], setting)


def burgers(setting):
    def residual(points, u):
        return first(u, points, j=1) + u * first(u, points, j=0) - 0.01 / np.pi * second(u, points, i=0, j=0)

    def hard(points, output):
        x, t = points[:, :1], points[:, 1:]
        return t * (1 - x * x) * output - torch.sin(np.pi * x)

    strip = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 1))
    return _train(dde.data.TimePDE(strip, residual, [], num_domain=2540), [2, 20, 20, 20, 1], setting, hard)


def robertson(setting):
    def residual(t, state):
        a, b, c = state.split(1, dim=1)
        rates = [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b]
        return [first(state, t, i=index) - rate for index, rate in enumerate(rates)]

    def hard(t, output):
        return torch.tensor([1.0, 0, 0]) + torch.tanh(t) * output * torch.tensor([1, 1e-5, 1])

    return _train(
        dde.data.PDE(dde.geometry.TimeDomain(0, 40), residual, [], num_domain=400), [1, 40, 40, 3], setting, hard
    )
