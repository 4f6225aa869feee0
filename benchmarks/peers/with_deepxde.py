"""DeepXDE on PyTorch in float64: Adam, then L-BFGS.

A setting is the two iteration counts, `15000+15000`, or the seconds for each, `10s+10s`.
"""

import os

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde
import numpy as np
import torch

from benchmarks.references import conductivity_readings

dde.config.set_default_float("float64")
dde.config.set_random_seed(0)
first, second = dde.grad.jacobian, dde.grad.hessian
ENDLESS = 10**7


def _limits(part):
    """The iterations, and the callbacks that may end them sooner."""
    return (ENDLESS, [dde.callbacks.Timer(float(part[:-1]) / 60)]) if part.endswith("s") else (int(part), [])


def _train(data, network, setting, transform=None, weights=None):
    (adam, adam_timer), (lbfgs, lbfgs_timer) = map(_limits, setting.split("+"))
    if transform:
        network.apply_output_transform(transform)
    model = dde.Model(data, network)
    model.compile("adam", lr=1e-3, loss_weights=weights)
    model.train(iterations=adam, display_every=adam, callbacks=adam_timer)
    if lbfgs:
        dde.optimizers.set_LBFGS_options(maxiter=lbfgs)
        if lbfgs_timer:  # which is only asked between steps
            dde.optimizers.LBFGS_options |= {"iter_per_step": 25, "fun_per_step": 100}
        model.compile("L-BFGS", loss_weights=weights)
        model.train(callbacks=lbfgs_timer)
    return model.predict


def _network(*layers):
    return dde.nn.FNN(list(layers), "tanh", "Glorot normal")


def laplace(setting):
    def hard(points, output):
        x, y = points[:, :1], points[:, 1:]
        return y * torch.sin(np.pi * x) + x * (1 - x) * y * (1 - y) * output

    square = dde.geometry.Rectangle([0, 0], [1, 1])
    data = dde.data.PDE(square, lambda x, u: second(u, x, i=0, j=0) + second(u, x, i=1, j=1), [], num_domain=900)
    return _train(data, _network(2, 40, 40, 1), setting, hard)


def burgers(setting):
    """With the conditions as a penalty, and the points and layers of its own example of this problem."""

    def residual(points, u):
        return first(u, points, j=1) + u * first(u, points, j=0) - 0.01 / np.pi * second(u, points, i=0, j=0)

    strip = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 1))
    ends = dde.icbc.DirichletBC(strip, lambda _: 0, lambda _, is_end: is_end)
    start = dde.icbc.IC(strip, lambda points: -np.sin(np.pi * points[:, :1]), lambda _, is_start: is_start)
    data = dde.data.TimePDE(strip, residual, [ends, start], num_domain=2540, num_boundary=80, num_initial=160)
    return _train(data, _network(2, 20, 20, 20, 1), setting)


def ten_dimensions(setting):
    def residual(x, u):
        source = 10 * np.pi**2 * torch.sin(np.pi * x).prod(dim=1, keepdim=True)
        return sum(second(u, x, i=axis, j=axis) for axis in range(10)) + source

    def hard(x, output):
        return (4 * x * (1 - x)).prod(dim=1, keepdim=True) * output

    data = dde.data.PDE(dde.geometry.Hypercube([0] * 10, [1] * 10), residual, [], num_domain=2000)
    return _train(data, _network(10, 32, 32, 1), setting, hard)


def conductivity(setting):
    """Two networks side by side, as in its example of an unknown source."""

    def waves(x):
        return torch.sin(np.pi * x).prod(dim=1, keepdim=True)

    def residual(x, state):
        bowl = 1 + (x**2 + (x - 1) ** 2).sum(dim=1, keepdim=True)
        slopes = np.pi * torch.cos(np.pi * x) * torch.sin(np.pi * x).flip(1)
        source = -2 * np.pi**2 * waves(x) / bowl - (slopes * (4 * x - 2)).sum(dim=1, keepdim=True) / bowl**2
        return sum(first(state[:, 1:] * first(state, x, i=0, j=axis), x, j=axis) for axis in range(2)) - source

    def hard(x, output):
        return torch.cat([(4 * x * (1 - x)).prod(dim=1, keepdim=True) * output[:, :1], output[:, 1:]], dim=1)

    readings = conductivity_readings()
    seen = dde.icbc.PointSetBC(readings[:, :2], readings[:, 2:3], component=0)
    data = dde.data.PDE(dde.geometry.Rectangle([0, 0], [1, 1]), residual, seen, num_domain=400)
    network = dde.nn.PFNN([2, *[[20, 20]] * 3, 2], "tanh", "Glorot uniform")
    predict = _train(data, network, setting, hard, [1, 1000])
    return lambda points: predict(points)[:, 1]


def warm_up():
    laplace("1+0")
