"""Inverses of a linear operator on a tensor space, in which each derivative along the march is a factor `shift`.

On a line, and wherever nothing better serves, it is factored. On grids, the nearest separable operator is inverted
instead, and serves as a preconditioner.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cmfn_cli.algebra.separable import Eigenbasis, across, along, eigenbasis
from cmfn_cli.arrays import Array
from cmfn_cli.spaces.tensor import Site, TensorSpace
from cmfn_cli.symbolic.structure import pairing
from cmfn_cli.symbolic.symbols import Jet, jets_in

Slopes = Sequence[Sequence[Mapping[Jet, Array]]]  # for each site and residual, at the site's points
Solver = Callable[[list[Array]], list[Array]]  # from each residual's values to each unknown's coefficients
Inverse = Callable[[complex], Solver]

_WORST_EIGENVECTORS = 1e4  # their condition number; beyond it, drift is left out of the separable operator


class SingularOperator(Exception):
    pass


def _time_order(space: TensorSpace, jet: Jet) -> int:
    return 0 if space.task.marched is None else jet.alpha[space.task.marched]


def factored(space: TensorSpace, slopes: Slopes, scales: Array) -> Inverse:
    starts = np.cumsum([0, *map(np.prod, space.shapes)])
    entries, orders, top = [], [], 0
    for site, residuals in zip(space.sites, slopes, strict=True):
        for by_jet in residuals:
            for jet, slope in by_jet.items():
                block = reduce(sparse.kron, map(sparse.coo_array, space.matrices(site, jet))).tocoo()
                factors = np.broadcast_to(slope, site.shape).ravel()[block.row] * scales[jet.unknown]
                entries.append((block.row + top, block.col + starts[jet.unknown], block.data * factors))
                orders.append(np.full(block.nnz, _time_order(space, jet)))
            top += int(np.prod(site.shape))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    powers = np.concatenate(orders)

    def at(shift: complex) -> Solver:
        shifted = values * (shift ** np.arange(powers.max() + 1))[powers]
        weights = 1 / np.maximum(np.bincount(rows, np.abs(shifted), top), 1e-300)
        try:
            factors = splu(sparse.csc_array((shifted * weights[rows], (rows, columns)), (top, top)))
        except RuntimeError:
            raise SingularOperator from None

        def solve(residuals: list[Array]) -> list[Array]:
            target = np.concatenate([each.ravel() for each in residuals]) * weights
            parts = np.split(factors.solve(target if np.iscomplexobj(shifted) else target.real), starts[1:-1])
            return [part.reshape(shape) * scale for part, shape, scale in zip(parts, space.shapes, scales, strict=True)]

        return solve

    return at


def own_equations(space: TensorSpace) -> Array | None:
    """For each unknown, an equation that a separable operator on that unknown alone resembles; None if one has none."""
    task, residuals = space.task, space.task.residuals
    weights = np.full((len(residuals),) * 2, -1000)
    for row, residual in enumerate(residuals):
        for jet in jets_in(residual):
            weights[row, jet.unknown] = max(weights[row, jet.unknown], 0) + sum(jet.alpha)
    equations = np.argsort(pairing(weights))
    for unknown, row in enumerate(equations):
        plain = {jet.alpha for jet in jets_in(residuals[row]) if jet.unknown == unknown}
        for axis, order in enumerate(task.problem.orders[unknown]):
            highest = tuple(int(order) * (other == axis) for other in range(len(task.problem.box)))
            if order and (highest not in plain or (order % 2 and axis != task.marched)):
                return None
        if any(basis.count < len(basis.nodes) for basis in space.bases[unknown]):
            return None
    return equations


def _mean(space: TensorSpace, values: Array, keep: int = -1) -> Array:
    """Over all axes of the equations' points but one."""
    values = np.asarray(values).reshape(np.shape(values) or (1,) * len(space.axes))
    for axis, weights in enumerate(space.weights):
        if axis != keep and values.shape[axis] > 1:
            values = along(weights[None], values, axis)
    return np.broadcast_to(values.ravel(), len(space.nodes[keep])) if keep >= 0 else values.ravel()[0]


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class _Separable:
    """One unknown, in coordinates that along each axis are its values at the points, then its conditions' values."""

    def __init__(
        self, space: TensorSpace, unknown: int, row: int, slopes: Slopes, rate: float, bases: dict[Any, Eigenbasis]
    ) -> None:
        self.space, self.row, self.unknown = space, row, unknown
        own = {jet: slope for jet, slope in slopes[0][row].items() if jet.unknown == unknown}
        self.divisor = self._typical_term(own, rate)
        self.reaction = {
            _time_order(space, jet): _mean(space, slope / self.divisor)
            for jet, slope in own.items()
            if sum(jet.alpha) == _time_order(space, jet)
        }
        self.faces: list[tuple[int, Site, Array]] = []  # each with its place among the residuals, and its divisor
        self.to_coefficients, self.edge_effects, self.modes = list[Array](), list[Array](), list[Eigenbasis]()
        for index, axis in enumerate(space.axes):
            basis = space.bases[unknown][index]
            coordinates = np.vstack([_dense(basis.at(basis.nodes)), *self._functionals(index, slopes)])
            sizes = np.abs(coordinates).max(axis=1)
            self.to_coefficients.append(np.linalg.inv(coordinates / sizes[:, None]) / sizes)
            profiles = {
                jet.alpha[axis]: _mean(space, slope / self.divisor, index)
                for jet, slope in own.items()
                if 0 < jet.alpha[axis] == sum(jet.alpha)
            }
            self._diagonalise(index, profiles, coordinates[len(basis.nodes) :], bases)
        spectra = np.meshgrid(*(each.values for each in self.modes), indexing="ij", sparse=True)
        self.spectrum = reduce(np.add, spectra)

    def _typical_term(self, own: Mapping[Jet, Array], rate: float) -> Array:
        """The size of the equation's terms for a wave halfway between the longest and the shortest."""
        space, total = self.space, np.zeros(())
        waves = [3 * space.points / np.sqrt(np.ptp(edges) * np.diff(edges).min()) for edges in space.edges]
        for jet, slope in own.items():
            orders = [jet.alpha[axis] for axis in space.axes]
            if any(jet.alpha) and max(jet.alpha) == sum(jet.alpha) and sum(orders) % 2 == 0:
                total = total + np.abs(slope) * rate ** _time_order(space, jet) * np.prod(np.power(waves, orders))
        return np.where(total > 0, total, 1.0) / (total.max() or 1.0)

    def _functionals(self, index: int, slopes: Slopes) -> list[Array]:
        """The mean of each condition along an axis, divided by its leading coefficient."""
        space, found, position = self.space, [], len(slopes[0])
        for site, (by_jet, *_) in zip(space.sites[1:], slopes[1:], strict=True):
            if (site.axis, site.unknown) == (index, self.unknown):
                axis = space.axes[index]
                own = {j: s for j, s in by_jet.items() if j.unknown == self.unknown and sum(j.alpha) == j.alpha[axis]}
                leading = max(own, key=lambda jet: (np.abs(own[jet]).min() > 0, jet.alpha[axis]))
                divisor = np.where(own[leading] != 0, own[leading], 1.0)
                rows = [np.mean(s / divisor) * _dense(space.matrices(site, j)[index]) for j, s in own.items()]
                found.append(reduce(np.add, rows))
                self.faces.append((position, site, divisor))
            position += 1
        return found

    def _diagonalise(self, index: int, profiles: dict[int, Array], faces: Array, known: dict[Any, Eigenbasis]) -> None:
        basis = self.space.bases[self.unknown][index]
        count, scale = len(basis.nodes), np.abs(profiles[basis.order]).max() if basis.order else 0.0
        if not scale:
            self.edge_effects.append(np.zeros((count, len(faces))))
            self.modes.append(Eigenbasis(np.zeros(count), np.eye(count), np.eye(count)))
            return
        for chosen in (profiles, {order: each for order, each in profiles.items() if order % 2 == 0}):
            terms = (each[:, None] / scale * _dense(basis.at(basis.nodes, order)) for order, each in chosen.items())
            operator = reduce(np.add, terms) @ self.to_coefficients[index]
            key = (
                (operator[:, :count] / np.abs(operator).max(axis=1, keepdims=True)).round(6).tobytes(),
                basis.edges.tobytes(),
            )
            if key not in known:
                known[key] = eigenbasis(operator[:, :count], basis.weights)
            if known[key].condition < _WORST_EIGENVECTORS:
                break
        self.edge_effects.append(scale * operator[:, count:])
        self.modes.append(known[key]._replace(values=scale * known[key].values))

    def solve(self, residuals: list[Array], shift: complex) -> Array:
        space, target = self.space, residuals[self.row] / self.divisor
        inner = tuple(slice(len(nodes)) for nodes in space.nodes)
        values = np.zeros(space.shapes[self.unknown], dtype=np.result_type(target, self.spectrum, shift))
        filled = [len(nodes) for nodes in space.nodes]
        for position, site, divisor in self.faces:
            face = residuals[position] / divisor
            for later in range(site.axis + 1, len(space.axes)):
                if len(site.positions[later]) > len(space.nodes[later]):
                    basis = space.bases[self.unknown][later]
                    onto_points = _dense(basis.at(site.positions[later])) @ self.to_coefficients[later]
                    face = along(np.linalg.inv(onto_points), face, later)
            values[(*inner[: site.axis], slice(filled[site.axis], filled[site.axis] + 1))] = face
            filled[site.axis] += 1
        for axis, effect in enumerate(self.edge_effects):
            if effect.size:
                edge = values[(*inner[:axis], slice(len(space.nodes[axis]), None), *inner[axis + 1 :])]
                target = target - along(effect, edge, axis)
        factors = self.spectrum + sum(size * shift**order for order, size in self.reaction.items())
        # A null space of the separable operator need not be one of the true operator.
        factors = np.where(np.abs(factors) > 0, factors, 1.0)
        spectral = _real_matrices([each.inverse for each in self.modes], target) / factors
        values[inner] = _real_matrices([each.vectors for each in self.modes], spectral)
        return _real_matrices(self.to_coefficients, values)


def _real_matrices(matrices: list[Array], values: Array) -> Array:
    """Real matrices on complex values, at half the cost of complex ones."""
    if not np.iscomplexobj(values) or any(map(np.iscomplexobj, matrices)):
        return across(matrices, values)
    real, imaginary = across(matrices, np.stack([values.real, values.imag]))
    return real + 1j * imaginary


def separable(
    space: TensorSpace, slopes: Slopes, equations: Array, rate: float, known: dict[Any, Eigenbasis]
) -> Inverse:
    """`known` keeps eigenbases between calls; `rate` is a typical size of the shifts."""
    try:
        parts = [_Separable(space, unknown, int(row), slopes, rate, known) for unknown, row in enumerate(equations)]
    except np.linalg.LinAlgError:
        raise SingularOperator from None
    return lambda shift: lambda residuals: [part.solve(residuals, shift) for part in parts]
