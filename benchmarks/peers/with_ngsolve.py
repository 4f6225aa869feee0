"""NGSolve: H1 elements, a mesh graded by RefineHP, static condensation and its sparse Cholesky solver.

A setting is the degree, the mesh size and the levels of grading, and in time the number of steps between snapshots.
"""

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve import dx, grad
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

from benchmarks.references import COOLING_TIMES, PATTERN_TIMES, pattern_seed

ng.SetNumThreads(1)  # or each factorisation would start and stop a pool of threads
GRADING = 0.25
# The L-stable diagonally implicit method of order four, from Hairer and Wanner's table IV.6.5. Its diagonal is 1/4.
SDIRK = [[], [1 / 2], [17 / 50, -1 / 25], [371 / 1360, -137 / 2720, 15 / 544], [25 / 24, -49 / 48, 125 / 16, -85 / 12]]


def _numbers(setting):
    degree, size, *counts = setting.split(",")
    return int(degree), float(size), *map(int, counts)


def _mesh(shape, size, levels=0, dimension=2):
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=size))
    if levels:
        mesh.RefineHP(levels, GRADING)
    return mesh


def _graded_box(dimension, size, levels):
    """Quadrilaterals or hexahedra, which on a box serve far better than the mesher's simplices."""
    cells = round(1 / size)
    thin = size * GRADING ** np.arange(levels, 0, -1)
    edges = np.concatenate([[0], thin, np.arange(1, cells) * size, 1 - thin[::-1], [1]])
    count, even = len(edges) - 1, np.linspace(0, 1, len(edges))

    def mapping(*place):
        return tuple(np.interp(place, even, edges))

    if dimension == 2:
        return MakeStructured2DMesh(nx=count, ny=count, mapping=mapping)
    return MakeStructured3DMesh(nx=count, mapping=mapping)


def _poisson(mesh, degree, source=0, given=0, conductivity=1, fixed=".*"):
    space = ng.H1(mesh, order=degree, dirichlet=fixed)
    u, v = space.TnT()
    form = ng.BilinearForm(conductivity * grad(u) * grad(v) * dx, condense=True, symmetric=True).Assemble()
    load = ng.LinearForm(ng.Parameter(source) * v * dx).Assemble().vec
    solution = ng.GridFunction(space)
    solution.Set(given, ng.BND, bonus_intorder=4)
    load.data += form.harmonic_extension_trans * load
    inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
    solution.vec.data += inverse * (load - form.mat * solution.vec).Evaluate()
    solution.vec.data += form.harmonic_extension * solution.vec
    solution.vec.data += form.inner_solve * load
    return lambda points: solution(mesh(*points.T))


def _from_snapshots(mesh, snapshots):
    def predict(points):
        places = mesh(*points[: len(points) // len(snapshots), :2].T)
        return np.vstack([snapshot(places) for snapshot in snapshots])

    return predict


def _copy(function):
    copy = ng.GridFunction(function.space)
    copy.vec.data = function.vec
    return copy


def laplace(setting):
    degree, size = _numbers(setting)
    return _poisson(_graded_box(2, size, 0), degree, given=ng.y * ng.sin(np.pi * ng.x))


def l_shape(setting):
    degree, size, levels = _numbers(setting)
    shape = occ.MoveTo(0, 0).LineTo(1, 0).LineTo(1, 1).LineTo(-1, 1).LineTo(-1, -1).LineTo(0, -1).Close().Face()
    shape.vertices.hpref = 1
    return _poisson(_mesh(shape, size, levels), degree, source=1)


def inclusion(setting):
    degree, size = _numbers(setting)
    square = occ.MoveTo(-1, -1).Rectangle(2, 2).Face()
    disk = occ.Circle((0, 0), 0.5).Face()
    square.edges.name, disk.name = "sides", "disk"
    mesh = _mesh(occ.Glue([square - disk, disk]), size)
    mesh.Curve(degree)
    given = ng.x * (1 - 9 / 11 * 0.25 / (ng.x**2 + ng.y**2))
    return _poisson(mesh, degree, 0, given, mesh.MaterialCF({"disk": 10}, default=1), "sides")


def cube(setting):
    degree, size, levels = _numbers(setting)
    return _poisson(_graded_box(3, size, levels), degree, source=1)


def cooling_square(setting):
    """Steps double with the time, so each factorisation serves two snapshots."""
    degree, size, levels, steps = _numbers(setting)
    space = ng.H1(mesh := _graded_box(2, size, levels), order=degree, dirichlet=".*")
    u, v = space.TnT()
    mass, stiffness = (ng.BilinearForm(term * dx).Assemble().mat for term in (u * v, grad(u) * grad(v)))
    implicit, state = mass.CreateMatrix(), ng.GridFunction(space)
    state.vec.data = mass.Inverse(space.FreeDofs(), inverse="sparsecholesky") * ng.LinearForm(v * dx).Assemble().vec
    *slopes, stage = (state.vec.CreateVector() for _ in range(len(SDIRK) + 1))
    snapshots, factored = [], 0.0
    for step in (np.diff(COOLING_TIMES, prepend=0) / steps).tolist():
        if not np.isclose(step, factored, atol=0):
            implicit.AsVector().data = mass.AsVector() + step / 4 * stiffness.AsVector()
            inverse = implicit.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            factored = step
        for _ in range(steps):
            for slope, row in zip(slopes, SDIRK, strict=True):
                stage.data = state.vec
                for weight, earlier in zip(row, slopes, strict=False):
                    stage.data -= step * weight * earlier
                slope.data = inverse * (stiffness * stage)
            state.vec.data = stage - step / 4 * slopes[-1]
        snapshots.append(_copy(state))
    return _from_snapshots(mesh, snapshots)


def gray_scott(setting):
    """Diffusion is implicit and the reaction explicit, in Ascher, Ruuth and Spiteri's method of second order."""
    degree, size, steps = _numbers(setting)
    cells = round(1 / size)
    step = float(PATTERN_TIMES[0]) / steps
    gamma = 1 - 0.5**0.5
    mesh = MakeStructured2DMesh(nx=cells, ny=cells, periodic_x=True, periodic_y=True)
    scalars = ng.Periodic(ng.H1(mesh, order=degree))
    (u, v), (p, q) = (space := scalars * scalars).TnT()
    spreading = 8e-5 * grad(u) * grad(p) + 4e-5 * grad(v) * grad(q)
    storage = u * p + v * q
    terms = (storage, spreading, storage + gamma * step * spreading)
    mass, diffusion, implicit = (ng.BilinearForm(term * dx).Assemble().mat for term in terms)
    inverse = implicit.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    reaction = (0.04 * (1 - u) - u * v * v) * p + (u * v * v - 0.1 * v) * q
    reaction = ng.BilinearForm(reaction.Compile() * dx, nonassemble=True)
    state = ng.GridFunction(space)
    seed = pattern_seed(ng.x, ng.y, ng.exp)
    snapshots = []
    for component, start in zip(state.components, (1 - seed / 2, seed / 2), strict=True):
        component.Set(start)
    stored, first, second, stage, load = (state.vec.CreateVector() for _ in range(5))
    for _ in PATTERN_TIMES:
        for _ in range(steps):
            stored.data = mass * state.vec
            reaction.Apply(state.vec, first)
            stage.data = inverse * (stored + gamma * step * first)
            reaction.Apply(stage, second)
            load.data = (1 - 0.5 / gamma) * first + 0.5 / gamma * second - (1 - gamma) * diffusion * stage
            state.vec.data = inverse * (stored + step * load)
        snapshots.append(ng.CF(tuple(map(_copy, state.components))))
    return _from_snapshots(mesh, snapshots)


def warm_up():
    l_shape("2,1,1")
