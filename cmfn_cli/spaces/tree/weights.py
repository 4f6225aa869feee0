"""Weights for the rows of a tree, such that the squared residual is an energy.

Each row is divided by the size of its terms for the shortest wave that its piece can hold, and multiplied by the root
of that wave's energy. These weights do not change when a piece shrinks, which is what makes grading converge at a
singular point. For div(k grad u) they are those of hp least-squares and interior-penalty methods: h²√k/p^1.5 on the
equation, p√k on a jump in value with the lesser k, and h/√(p k) on a jump in flux with the greater.

Such weights are right for short waves only: a residual that is smooth over many pieces would cost far less than the
error that it causes, and flux would leak through the joints. So the mean and first moments of the residual on each
piece and each face are held firmly, as in mortar and Crouzeix-Raviart methods.
"""

from functools import reduce

import numpy as np

from cmfn_cli.algebra.moments import RowWeights, linear_moments
from cmfn_cli.arrays import Array, lengths, without_zeros
from cmfn_cli.spaces.rows import WAVENUMBER, Collocation, Rows, Slopes, strength
from cmfn_cli.spaces.tree.pieces import Pieces
from cmfn_cli.symbolic.symbols import Jet

_CONDITION = 3.0  # how firmly a condition holds, against a joint's 1
_JUMP_REACH = 0.3  # of the box's size: nearer than this to a jump in the data, rows fade
POLLUTION = 8.0  # the error that a singular point passes on, over its squared residual; measured at a slit's tip
_FIRMNESS, _MOST_FIRMNESS = 30.0, 1e4  # on the moments: times the waves of a piece that span the box, and at most
_TINY = 1e-300


class TreeWeighting:
    def __init__(self, table: Collocation, pieces: Pieces, degrees: Array, slopes: Slopes, scales: Array) -> None:
        self._table, self._pieces, self._degrees, self._scales = table, pieces, degrees, scales
        self._owners = [pieces.partition.piece_of(rows.site.points) for rows in table.rows]
        self._spans, space = lengths(table.box), pieces.cut.space
        self._widths = np.tile(self._spans, (pieces.count, 1))  # over which the shortest wave changes by its size
        self._widths[:, space] = WAVENUMBER * np.minimum(
            pieces.boxes.widths / degrees[:, None], pieces.thickness[:, None]
        )
        inside, measure = self._owners[0], table.inside.site.measure
        self._volumes = np.bincount(inside, measure, pieces.count) + _TINY
        self._means = [
            {
                jet: np.bincount(inside, measure * np.abs(slope), pieces.count) / self._volumes
                for jet, slope in each.items()
            }
            for each in slopes[0]
        ]
        self._local = self._local_scales()
        usual = (strength(each, scales, self._spans) for each in self._means)
        self.usual = [
            np.quantile(each, 0.5, weights=self._volumes, method="inverted_cdf") or each.max() or 1.0 for each in usual
        ]
        self._energy = self._energies(np.arange(pieces.count), self._widths)
        self._fading = self._fading_at(pieces.boxes.centres, pieces.boxes.widths.max(axis=1))
        self._diagonal = np.empty(table.row_count)
        for span, pointwise, means in zip(table.inside.spans, slopes[0], self._means, strict=True):
            size = (
                strength(pointwise, self._local[inside], self._widths[inside])
                + strength(means, self._local, self._widths)[inside]
            )
            common = measure * (self._energy * self._fading / degrees)[inside]
            self._diagonal[span] = np.sqrt(common) * 2 / without_zeros(size)
        for index, rows in enumerate(table.rows[1:], 1):
            if not rows.is_far_side:
                self._weigh_surface([index] if rows.condition else [index, index + 1], slopes)
        self.weights = self._with_firm_moments()

    def _with_firm_moments(self) -> RowWeights:
        table, count, space = self._table, self._pieces.count, self._pieces.cut.space
        labels = np.zeros(table.row_count, dtype=int)
        moments = np.zeros((table.row_count, 1 + len(space)))
        taken = 0
        firmness = np.clip(_FIRMNESS * (self._spans / self._widths).max(axis=1), 1, _MOST_FIRMNESS)
        for index, (rows, owners) in enumerate(zip(table.rows, self._owners, strict=True)):
            is_joint = index + 1 < len(table.rows) and table.rows[index + 1].is_far_side
            others = self._owners[index + 1] if is_joint else owners
            own = np.unique(owners * count + others, return_inverse=True)[1]
            for span in () if rows.is_far_side else rows.spans:
                labels[span], taken = own + taken, taken + own.max() + 1
                found = linear_moments(own, rows.site.points[:, space], rows.site.measure / self._diagonal[span])
                moments[span] = found * np.sqrt(np.maximum(firmness[owners], firmness[others]) - 1)[:, None]
        return RowWeights(self._diagonal, labels, moments)

    def _local_scales(self) -> Array:
        """An unknown of low order, such as a pressure, matters in a small piece only when it is large."""
        implied = np.full((self._pieces.count, len(self._scales)), np.inf)
        for each in self._means:
            terms = {jet: strength({jet: mean}, self._scales, self._widths) for jet, mean in each.items()}
            for unknown in {jet.unknown for jet in each}:
                own = reduce(np.add, (term for jet, term in terms.items() if jet.unknown == unknown))
                ratios = np.where(own > 0, (sum(terms.values()) - own) / (own + _TINY), np.inf)
                implied[:, unknown] = np.minimum(implied[:, unknown], ratios)
        return self._scales * np.maximum(np.nan_to_num(implied, posinf=1.0), 1.0)

    def _energies(self, pieces: Array, widths: Array) -> Array:
        """Of a wave over these widths, relative to one over the whole box in the usual material."""
        sizes = (strength({j: mean[pieces] for j, mean in each.items()}, self._scales, widths) for each in self._means)
        return without_zeros(reduce(np.maximum, (size / usual for size, usual in zip(sizes, self.usual, strict=True))))

    def _fading_at(self, points: Array, sizes: Array | float) -> Array:
        """Where data jump the energy is infinite; weighted by the distance, it is finite."""
        fading, region = np.ones(len(points)), self._pieces.body.region
        for jump in self._table.task.trial.jumps:
            fading = np.minimum(
                fading, np.maximum(np.linalg.norm(points - jump.point, axis=1), sizes) / (_JUMP_REACH * region.size)
            )
        return fading

    def _weigh_surface(self, sides: list[int], slopes: Slopes) -> None:
        rows = self._table.rows[sides[0]]
        owners = [self._owners[side] for side in sides]
        widths = reduce(np.minimum, (self._widths[each] for each in owners))
        scales = reduce(np.maximum, (self._local[each] for each in owners))
        if rows.site.normals is None:  # a value at a point settles a constant, which costs no energy
            for span, each in zip(rows.spans, slopes[sides[0]], strict=True):
                self._diagonal[span] = 1 / without_zeros(strength(each, self._scales, self._spans))
            return
        depth = 1 / np.linalg.norm(rows.site.normals / widths, axis=1)
        across = np.minimum(depth[:, None] / np.maximum(np.abs(rows.site.normals), _TINY), self._spans)
        energies = [self._energies(each, across) for each in owners]
        common = rows.site.measure * depth / WAVENUMBER * reduce(np.maximum, (self._fading[each] for each in owners))
        for index, span in enumerate(rows.spans):
            size = reduce(np.maximum, (strength(slopes[side][index], scales, widths) for side in sides))
            value = strength({j: s for j, s in slopes[sides[0]][index].items() if self._is_value(j)}, scales, widths)
            share = value / without_zeros(size)
            energy = np.where(share > 0.5, reduce(np.minimum, energies), reduce(np.maximum, energies))
            firmness = _CONDITION if rows.condition else 1.0
            self._diagonal[span] = (
                firmness * np.sqrt(common * energy * self._degrees[owners[0]] ** share) / without_zeros(size)
            )

    def _is_value(self, jet: Jet) -> bool:
        orders = self._table.task.problem.orders[:, self._pieces.cut.space].max(axis=1)
        return not any(jet.alpha) and orders[jet.unknown] == orders.max()

    def energies(self, residual: Array) -> Array:
        """For each piece, the norm of its weighted residual. A joint's is shared by its two sides."""
        squares = np.zeros(self._pieces.count)
        weighted = np.abs(self._diagonal * residual) ** 2
        for rows, owners in zip(self._table.rows, self._owners, strict=True):
            share = 1.0 if rows.condition or rows is self._table.inside else 0.5
            squares += share * sum(np.bincount(owners, weighted[span], len(squares)) for span in rows.spans)
        return np.sqrt(squares)

    def piece_errors(self, residual: Array) -> Array:
        return self.energies(residual) / np.sqrt(self._energy * self._fading)

    def cell_errors(self, residual: Array) -> Array:
        return np.sqrt(np.bincount(self._pieces.leaves, self.piece_errors(residual) ** 2, self._pieces.cut.leaves.size))

    def imbalance(self, residual: Array) -> float:
        """Within the pieces, passed on by singular points, and the net source over the whole domain."""
        inside, owners = self._table.inside, self._owners[0]
        # In a small piece the equation's residual is mostly made good by its joints.
        reach = (self._fading * np.minimum(1.0, 1e3 / self._energy))[owners] * inside.site.measure
        net = sum(abs(reach @ residual[span]) / usual for span, usual in zip(inside.spans, self.usual, strict=True))
        pollution = POLLUTION * np.sum(self.energies(residual) ** 2)
        return float(np.linalg.norm(self.piece_errors(residual)) + pollution + net + self._pieces.body.blur)

    def damping(self, rows: Rows, points: Array) -> Array:
        return self._fading_at(points[:, self._pieces.cut.space], 0.0)
