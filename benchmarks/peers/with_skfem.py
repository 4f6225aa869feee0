"""scikit-fem. A setting is the element, uniform refinements, and refinements toward the corners: `P4,3,12`."""

import numpy as np
import skfem
from skfem.models.poisson import laplace as stiffness
from skfem.models.poisson import unit_load

OUTER_CORNERS = np.array([[1, 1, -1, -1, 0], [0, 1, 1, -1, -1]])
ELEMENTS = {"P2": skfem.ElementTriP2, "P4": skfem.ElementTriP4}


def l_mesh(uniform, graded):
    """The square without its lower right quarter, finer toward the corners, and most toward the re-entrant one."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 3)] * 2)
    centres = mesh.p[:, mesh.t].mean(axis=1)
    mesh = mesh.remove_elements(np.flatnonzero((centres[0] > 0) & (centres[1] < 0))).refined(uniform)
    for level in range(graded):
        distances = np.linalg.norm(mesh.p[:, mesh.t], axis=0).min(axis=0)
        outer = np.linalg.norm(mesh.p[:, mesh.t, None] - OUTER_CORNERS[:, None, None], axis=0).min(axis=(0, 2))
        nearest = np.minimum(distances, outer) if level < graded // 4 else distances
        mesh = mesh.refined(np.flatnonzero(nearest < 0.5 ** (level + 2)))
    return skfem.MeshTri(mesh.p, mesh.t)  # sorts the vertices again, which elements above P2 rely on


def predictor(basis, values):
    return lambda points: np.concatenate([basis.probes(chunk.T) @ values for chunk in np.array_split(points, 20)])


def laplace(setting):
    element, uniform = setting.split(",")
    basis = skfem.Basis(skfem.MeshTri().refined(int(uniform)), ELEMENTS[element]())
    x, y = basis.doflocs
    given = np.where(np.isclose(y, 1), np.sin(np.pi * x), 0)
    return predictor(basis, skfem.solve(*skfem.condense(stiffness.assemble(basis), x=given, D=basis.get_dofs())))


def l_shape(setting):
    element, uniform, graded = setting.split(",")
    basis = skfem.Basis(l_mesh(int(uniform), int(graded)), ELEMENTS[element]())
    system = skfem.condense(stiffness.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs())
    return predictor(basis, skfem.solve(*system))


def warm_up():
    l_shape("P2,1,0")
