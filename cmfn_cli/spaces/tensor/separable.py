"""The nearest separable operator, inverted by the eigenvectors along each axis, as a preconditioner on grids."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from cmfn_cli.algebra.separable import Eigenbasis, across, along, eigenbasis
from cmfn_cli.arrays import Array, alpha_along
from cmfn_cli.spaces.tensor.factored import Inverse, SingularOperator, Solver
from cmfn_cli.spaces.tensor.rows import Slopes
from cmfn_cli.spaces.tensor.space import GridSite, TensorSpace, time_order
from cmfn_cli.spaces.tensor.splines import dense
from cmfn_cli.symbolic.structure import own_equations
from cmfn_cli.symbolic.symbols import Jet, jets_in

_WORST_EIGENVECTORS = 1e4  # their condition number; beyond it, drift is left out of the separable operator
_SAME_OPERATOR = 6  # digits to which two must agree, to share their eigenvectors

Eigenbases = dict[Any, Eigenbasis]


def is_separable(space: TensorSpace) -> bool:
    """Whether each unknown has an equation with its highest derivative along every axis, unmixed."""
    task = space.task
    for unknown, row in enumerate(own_equations(task.residuals, task.marched)):
        plain = {jet.alpha for jet in jets_in(task.residuals[row]) if jet.unknown == unknown}
        for axis, basis in zip(space.axes, space.bases[unknown], strict=True):
            highest = alpha_along(axis, basis.order, len(task.problem.box))
            # With an inflow side, an odd derivative has nearly parallel eigenvectors.
            if basis.order and (highest not in plain or (basis.order % 2 and axis not in task.problem.periodic)):
                return False
            if basis.count < len(basis.nodes):
                return False
    return True


def _mean(space: TensorSpace, values: Array, keep: int = -1) -> Array:
    """Over all axes of the equations' points but one."""
    values = np.asarray(values).reshape(np.shape(values) or (1,) * len(space.axes))
    for axis, weights in enumerate(space.weights):
        if axis != keep and values.shape[axis] > 1:
            values = along(weights[None], values, axis)
    return np.broadcast_to(values.ravel(), len(space.nodes[keep])) if keep >= 0 else values.ravel()[0]


def _real_matrices(matrices: list[Any], values: Array) -> Array:
    """Real matrices on complex values, at half the cost of complex ones."""
    if not np.iscomplexobj(values) or any(map(np.iscomplexobj, matrices)):
        return across(matrices, values)
    result = np.empty([matrix.shape[0] for matrix in matrices], dtype=complex)
    result.real, result.imag = across(matrices, np.stack([values.real, values.imag]))
    return result


class _Unknown:
    """One unknown, in coordinates that along each axis are its values at the points, then its conditions' values."""

    def __init__(
        self, space: TensorSpace, unknown: int, row: int, slopes: Slopes, rate: float, known: Eigenbases
    ) -> None:
        self.space, self.row, self.unknown, self._slopes = space, row, unknown, slopes
        own = {jet: slope for jet, slope in slopes[0][row].items() if jet.unknown == unknown and not jet.place}
        self.divisor = self._typical_term(own, rate)
        self.faces: list[tuple[int, GridSite, Array]] = []  # each with its place among the residuals, and its divisor
        self._face_maps: dict[tuple[GridSite, int], Array] = {}
        self.to_coefficients = list[Array]()
        self.edge_effects = list[Array]()
        self.modes: list[Eigenbasis | None] = []  # of the highest derivative, with a mean coefficient of 1
        for index, axis in enumerate(space.axes):
            basis = space.bases[unknown][index]
            coordinates = np.vstack([dense(basis.at(basis.nodes)), *self._functionals(index)])
            sizes = np.abs(coordinates).max(axis=1)
            self.to_coefficients.append(np.linalg.inv(coordinates / sizes[:, None]) / sizes)
            profiles = {
                jet.alpha[axis]: _mean(space, slope / self.divisor, index)
                for jet, slope in own.items()
                if 0 < jet.alpha[axis] == sum(jet.alpha)
            }
            self._diagonalise(index, profiles, known)
        self.pin = next((site for site in space.pins if site.unknown == unknown), None)

    def _typical_term(self, own: Mapping[Jet, Array], rate: float) -> Array:
        """The size of the equation's terms for a wave halfway between the longest and the shortest."""
        space, total = self.space, np.zeros(())
        waves = [3 * space.points / np.sqrt(np.ptp(edges) * np.diff(edges).min()) for edges in space.edges]
        for jet, slope in own.items():
            orders = [jet.alpha[axis] for axis in space.axes]
            if any(jet.alpha) and max(jet.alpha) == sum(jet.alpha) and sum(orders) % 2 == 0:
                total = total + np.abs(slope) * rate ** time_order(space.task, jet) * np.prod(np.power(waves, orders))
        return np.where(total > 0, total, 1.0) / (total.max() or 1.0)

    def _functionals(self, index: int) -> list[Array]:
        """The mean of each condition along an axis, divided by its leading coefficient."""
        space, found, position = self.space, [], len(self._slopes[0])
        for site, (by_jet, *_) in zip(space.sites[1:], self._slopes[1:], strict=True):
            if (site.axis, site.unknown) == (index, self.unknown):
                axis = space.axes[index]
                own = {j: s for j, s in by_jet.items() if j.unknown == self.unknown and sum(j.alpha) == j.alpha[axis]}
                if not own:
                    raise SingularOperator
                leading = max(own, key=lambda jet: (np.abs(own[jet]).min() > 0, jet.alpha[axis]))
                divisor = np.where(own[leading] != 0, own[leading], 1.0)
                rows = [np.mean(s / divisor) * dense(space.matrices(site, j)[index]) for j, s in own.items()]
                found.append(reduce(np.add, rows))
                self.faces.append((position, site, divisor))
            position += 1
        return found

    def _diagonalise(self, index: int, profiles: dict[int, Array], known: Eigenbases) -> None:
        basis = self.space.bases[self.unknown][index]
        count = len(basis.nodes)
        scale = basis.weights @ profiles[basis.order] if basis.order else 0.0
        if not scale:
            self.edge_effects.append(np.zeros((count, basis.count - count)))
            self.modes.append(None)
            return
        for chosen in (profiles, {k: each for k, each in profiles.items() if k % 2 == 0 or k == basis.order}):
            terms = (each[:, None] / scale * dense(basis.at(basis.nodes, order)) for order, each in chosen.items())
            operator = reduce(np.add, terms) @ self.to_coefficients[index]
            shape = (operator[:, :count] / np.abs(operator).max(axis=1, keepdims=True)).round(_SAME_OPERATOR) + 0.0
            if (key := (shape.tobytes(), basis.edges.tobytes())) not in known:
                known[key] = eigenbasis(operator[:, :count], basis.weights)
            if known[key].condition < _WORST_EIGENVECTORS:
                break
        self.edge_effects.append(scale * operator[:, count:])
        self.modes.append(known[key])

    def terms_of(self, other: "_Unknown") -> dict[int, Any]:
        """What an unknown's modes give in this one's equation, for each power of the shift."""
        space, found = self.space, dict[int, Any]()
        spectra = np.meshgrid(*(m.values if m else np.zeros(1) for m in other.modes), indexing="ij", sparse=True)
        orders = [basis.order for basis in space.bases[other.unknown]]
        for jet, slope in self._slopes[0][self.row].items():
            shares = [jet.alpha[axis] / (order or 1) for axis, order in zip(space.axes, orders, strict=True)]
            if (
                jet.unknown != other.unknown
                or jet.place
                or any(jet.alpha[a] % 2 for a, s in zip(space.axes, shares, strict=True) if s < 1)
            ):
                continue
            # A lower derivative alone is in the eigenvalues; a mixed one is a product of their roots.
            if (count := np.count_nonzero(shares)) != 1 or 1 in shares:
                factors = [
                    spectrum if share == 1 else (-1) ** (jet.alpha[axis] // 2) * np.abs(spectrum) ** share
                    for axis, share, spectrum in zip(space.axes, shares, spectra, strict=True)
                    if share
                ]
                term = _mean(space, slope / self.divisor) * (reduce(np.multiply, factors) if count else 1.0)
                found[time_order(space.task, jet)] = found.get(time_order(space.task, jet), 0.0) + term
        return found

    def _from_points(self, site: GridSite, axis: int) -> Array:
        """From values at a face's points along a later axis to the coordinates there."""
        if (site, axis) not in self._face_maps:
            onto_points = dense(self.space.bases[self.unknown][axis].at(site.positions[axis]))
            self._face_maps[site, axis] = np.linalg.inv(onto_points @ self.to_coefficients[axis])
        return self._face_maps[site, axis]

    def into_modes(self, residuals: list[Array], modes: list[Eigenbasis | None]) -> tuple[Array, Array | None]:
        """The equation's residual, less what the conditions' residuals cause; and those, if there are any."""
        space = self.space
        target = residuals[self.row] / self.divisor
        values = None
        inner = tuple(slice(len(nodes)) for nodes in space.nodes)
        filled = [len(nodes) for nodes in space.nodes]
        for position, site, divisor in self.faces:
            values = np.zeros(space.shapes[self.unknown], target.dtype) if values is None else values
            face = residuals[position] / divisor
            for later in range(site.axis + 1, len(space.axes)):
                if len(site.positions[later]) > len(space.nodes[later]):
                    face = along(self._from_points(site, later), face, later)
            values[(*inner[: site.axis], slice(filled[site.axis], filled[site.axis] + 1))] = face
            filled[site.axis] += 1
        for axis, effect in enumerate(self.edge_effects):
            if effect.size and values is not None:
                edge = values[(*inner[:axis], slice(len(space.nodes[axis]), None), *inner[axis + 1 :])]
                target = target - along(effect, edge, axis)
        inverses = [
            each.inverse if each else np.eye(len(nodes)) for each, nodes in zip(modes, space.nodes, strict=True)
        ]
        return _real_matrices(inverses, target), values

    def back_matrices(self, modes: list[Eigenbasis | None]) -> list[Array]:
        """From the modes, then the conditions' values, to the coefficients."""
        pairs = zip(self.to_coefficients, modes, map(len, self.space.nodes), strict=True)
        return [np.c_[full[:, :count] @ each.vectors, full[:, count:]] if each else full for full, each, count in pairs]

    def pinned(self, coefficients: Array, residuals: list[Array]) -> Array:
        assert self.pin
        space, index = self.space, self.space.sites.index(self.pin)
        ((jet, slope),) = self._slopes[index][0].items()
        missing = residuals[len(self._slopes[0]) + index - 1] / slope - space.sample(self.pin, jet, coefficients)
        ones = (
            full[:, : len(nodes)].sum(axis=1) for full, nodes in zip(self.to_coefficients, space.nodes, strict=True)
        )
        return coefficients + missing * reduce(np.multiply.outer, ones)


class _Block:
    """Unknowns that share their eigenvectors, so that each mode is a small system of its own."""

    def __init__(self, members: list[_Unknown]) -> None:
        self.members, self.space = members, members[0].space
        self.modes = [next(filter(None, each), None) for each in zip(*(m.modes for m in members), strict=True)]
        self.terms = [[member.terms_of(other) for other in members] for member in members]
        self.back = [member.back_matrices(self.modes) for member in members]

    def inverse(self, shift: complex) -> Array:
        """For each mode, of the matrix from the unknowns to the equations, whose two axes come first."""
        shape = self.space.sites[0].shape
        entries = [sum(term * shift**k for k, term in each.items()) for row in self.terms for each in row]
        matrix = np.array([np.broadcast_to(each, shape) for each in entries]).reshape(len(self.terms), -1, *shape)
        if len(matrix) > 1:
            return np.moveaxis(np.linalg.inv(np.moveaxis(matrix, (0, 1), (-2, -1))), (-2, -1), (0, 1))
        if self.members[0].pin:
            matrix.ravel()[np.abs(matrix).argmin()] = np.inf
        # A null space of the separable operator need not be one of the true operator.
        return 1 / np.where(matrix != 0, matrix, 1.0)

    def solve(self, residuals: list[Array], inverse: Array) -> list[Array]:
        found = []
        targets = [member.into_modes(residuals, self.modes) for member in self.members]
        for member, row, back, (_, edges) in zip(self.members, inverse, self.back, targets, strict=True):
            values = reduce(np.add, (entry * target for entry, (target, _) in zip(row, targets, strict=True)))
            if edges is not None:
                values = self._with_edges(values, edges)
            coefficients = _real_matrices(back, values)
            coefficients = coefficients if np.iscomplexobj(residuals[0]) else coefficients.real
            found.append(member.pinned(coefficients, residuals) if member.pin else coefficients)
        return found

    def _with_edges(self, spectral: Array, edges: Array) -> Array:
        """Both in the coordinates of `back_matrices`."""
        full = edges.astype(np.result_type(edges, spectral))
        inner = [slice(size) for size in spectral.shape]
        for axis, size in enumerate(spectral.shape):
            face = (*inner[:axis], slice(size, None))
            for other, modes in enumerate(self.modes):
                if modes and other != axis and full[face].size:
                    part = full[face][(slice(None),) * other + (inner[other],)]
                    part[...] = along(modes.inverse, part, other)
        full[tuple(inner)] = spectral
        return full


def _belong_together(members: list[_Unknown], slopes: Slopes) -> bool:
    """Whether they can share a block, and need to: some unknown's leading term lies in another's equation."""
    space = members[0].space
    for along_axis in zip(*(member.modes for member in members), strict=True):
        if len({id(each) for each in along_axis if each}) > 1 or space.pins:
            return False
    orders = space.task.problem.orders
    foreign = (jet for member in members for jet in slopes[0][member.row] if jet.unknown != member.unknown)
    return any(any(0 < k == top for k, top in zip(jet.alpha, orders[jet.unknown], strict=True)) for jet in foreign)


def separable(space: TensorSpace, slopes: Slopes, rate: float, known: Eigenbases) -> Inverse:
    """`known` keeps eigenbases between calls; `rate` is a typical size of the shifts.

    Separate blocks are solved in turn (Gauss and Seidel), first those without a derivative along the march.
    """
    task, inside = space.task, space.sites[0]
    rows = own_equations(task.residuals, task.marched)
    try:
        members = [_Unknown(space, unknown, int(row), slopes, rate, known) for unknown, row in enumerate(rows)]
    except np.linalg.LinAlgError:
        raise SingularOperator from None
    if task.marched is not None:
        members.sort(key=lambda member: task.problem.orders[member.unknown, task.marched] > 0)
    members.sort(key=lambda member: not member.pin)
    blocks = [_Block(members)] if _belong_together(members, slopes) else [_Block([member]) for member in members]

    def at(shift: complex) -> Solver:
        try:
            inverses = [block.inverse(shift) for block in blocks]
        except np.linalg.LinAlgError:
            raise SingularOperator from None

        def solve(residuals: list[Array]) -> list[Array]:
            residuals, found = list(residuals), dict[int, Array]()
            for block, inverse in zip(blocks, inverses, strict=True):
                for row in (member.row for member in block.members):
                    for jet, slope in slopes[0][row].items():
                        if jet.unknown in found and not jet.place:
                            sampled = _real_matrices(space.matrices(inside, jet), found[jet.unknown])
                            residuals[row] = residuals[row] - slope * shift ** time_order(task, jet) * sampled
                found |= zip((member.unknown for member in block.members), block.solve(residuals, inverse), strict=True)
            return [found[unknown] for unknown in task.unknowns]

        return solve

    return at
