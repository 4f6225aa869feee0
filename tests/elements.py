"""Finite-element answers to compare with."""

import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, grad, mul

from benchmarks.peers.with_skfem import l_mesh, predictor


def on_l_shape(conductivity, reaction):
    """-div(k grad u) + c u = 1, with u = 0 on the boundary."""
    basis = skfem.Basis(l_mesh(3, 12), skfem.ElementTriP4())
    matrix = skfem.BilinearForm(lambda u, v, w: conductivity(*w.x) * dot(grad(u), grad(v)) + reaction * u * v).assemble(
        basis
    )
    load = skfem.LinearForm(lambda v, _: v).assemble(basis)
    return predictor(basis, skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs())))


def cavity(points, reynolds=100):
    """The velocity under a lid that moves as 4x(1 - x): Taylor-Hood elements and Newton's method."""
    mesh = skfem.MeshTri.init_tensor(*[(1 - np.cos(np.linspace(0, np.pi, 37))) / 2] * 2)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1())

    @skfem.BilinearForm
    def linearised(u, p, v, q, w):
        carried = mul(grad(u), w.last) + mul(grad(w.last), u)
        return ddot(grad(u), grad(v)) / reynolds + dot(carried, v) - p * div(v) - q * div(u) - 1e-9 * p * q

    walls = basis.get_dofs()
    sideways, state = walls.all("u^1^1"), basis.zeros()
    x, y = basis.doflocs[:, sideways]
    state[sideways] = 4 * x * (1 - x) * np.isclose(y, 1)
    for _ in range(6):
        last = basis.interpolate(state)[0]
        load = skfem.LinearForm(lambda v, _, w: dot(mul(grad(w.last), w.last), v)).assemble(basis, last=last)
        state = skfem.solve(
            *skfem.condense(linearised.assemble(basis, last=last), load, x=state, D=walls.all(["u^1^1", "u^2^1"]))
        )
    velocity, on = basis.split(state)[0]
    return np.array([part.probes(points) @ values for values, part in on.split(velocity)])
