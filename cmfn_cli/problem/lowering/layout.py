"""The parts that a problem's equations name: which unknowns each has, and where two of them meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from cmfn_cli import limits
from cmfn_cli.arrays import Array, lengths, placed
from cmfn_cli.errors import InputError
from cmfn_cli.problem.definition import Equation, Problem
from cmfn_cli.symbolic.calculus import expanded
from cmfn_cli.symbolic.distant import outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.switches import aligned_breaks, distinct
from cmfn_cli.symbolic.symbols import Expr, Where, axes_in, jets_in, nodes
from cmfn_cli.symbolic.zeros import bracket

_POINTS, _HALVINGS = 20_000, 50


@dataclass(frozen=True)
class Layout:
    problem: Problem

    @cached_property
    def points(self) -> Array:
        """Inside the domain; some lie between each two neighbouring planes on which a test switches."""
        domain = self.problem.domain
        found = [domain.sample(_POINTS)]
        for axis, stops in enumerate(self.planes):
            between = pairwise([domain.box[axis][0], *stops, domain.box[axis][1]]) if stops else ()
            found += [placed(found[0][:200], [(axis, (low + high) / 2)]) for low, high in between]
        return (points := np.vstack(found))[domain.contains(points)]

    @cached_property
    def planes(self) -> list[tuple[float, ...]]:
        box = self.problem.box
        found = [each for equation in self.problem.equations for each in aligned_breaks(equation.part, box)]
        return [distinct([at for own, at in found if own == axis], span) for axis, span in enumerate(lengths(box))]

    @cached_property
    def _parts(self) -> dict[bytes, tuple[Expr, list[Equation]]]:
        """The same part may be written in different words, and an equation may hold in several."""
        equations = self.problem.equations
        holds = np.array(Evaluator(self.points).many(each.part for each in equations)) > 0
        for equation, own in zip(equations, holds, strict=True):
            if not own.any():
                raise InputError("the equation holds nowhere in the domain", equation.place, "Check its test or shape.")
        patterns, first = np.unique(holds.T, axis=0, return_index=True)
        found = {}
        for index in sorted(range(len(patterns)), key=lambda k: (~patterns[k]).tolist()):
            own = [each for each, is_own in zip(equations, patterns[index], strict=True) if is_own]
            self._check(own, self.points[first[index]])
            tests = {each.part: is_own for each, is_own in zip(equations, patterns[index], strict=True)}
            found[patterns[index].tobytes()] = self._simplest(tests, (patterns[index] == holds.T).all(axis=1)), own
        if len(found) > limits.PARTS:
            raise InputError(f"there are more parts than the limit of {limits.PARTS}", equations[0].place)
        return found

    def _simplest(self, tests: dict[Expr, bool], within: Array) -> Expr:
        for test in tests:
            if ((Evaluator(self.points)(test) > 0) == within).all():
                return test
        return sp.Mul(*(test if holds else 1 - test for test, holds in tests.items()))

    def _check(self, equations: list[Equation], point: Array) -> None:
        unknowns = _unknowns(equations)
        if len(equations) != len(unknowns) or not equations:
            where = self.problem.names.of_point(point)
            cause = f"near {where} there are {len(equations)} equation(s) for {len(unknowns)} unknown(s)"
            place = (equations or self.problem.equations)[-1].place
            raise InputError(cause, place, "The parts must cover the domain, and must not overlap.")

    @cached_property
    def masks(self) -> list[Expr]:
        return [mask for mask, _ in self._parts.values()]

    @cached_property
    def equations(self) -> list[list[Equation]]:
        return [own for _, own in self._parts.values()]

    @cached_property
    def supports(self) -> list[frozenset[int]]:
        """For each unknown, the parts that have it."""
        present = list(map(_unknowns, self.equations))
        unknowns = range(len(self.problem.names.unknowns))
        return [frozenset(part for part, own in enumerate(present) if unknown in own) for unknown in unknowns]

    def mask_of(self, parts: frozenset[int]) -> Expr:
        if len(parts) == len(self.masks):
            return sp.S.One
        return self.chosen([sp.Integer(part in parts) for part in range(len(self.masks))])

    def chosen(self, values: Sequence[Expr]) -> Expr:
        """One value in each part."""
        found = values[-1]
        for mask, value in reversed(list(zip(self.masks[:-1], values, strict=False))):
            found = _if(mask, value, found)
        return found

    def labels(self, points: Array) -> Array:
        return np.argmax(Evaluator(points).many(self.masks), axis=0)

    def order(self, unknown: int, part: int, axes: Sequence[int]) -> int:
        jets = (jet for each in self.equations[part] for jet in jets_in(expanded(each.residual)))
        return max((jet.alpha[axis] for jet in jets if jet.unknown == unknown for axis in axes), default=0)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """Along which the parts change."""
        return axes_in(sp.Tuple(*self.masks))

    @cached_property
    def meetings(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each two parts that meet: points just within the first, and their neighbours just within the second."""
        labels = self.labels(self.points)
        members = [self.points[labels == part] for part in range(len(self.masks))]
        pairs = [(one, other) for index, one in enumerate(members) for other in members[:index]]
        near, far = (
            np.vstack([np.resize(pair[side], (300, pair[side].shape[1])) for pair in pairs]) for side in (0, 1)
        )
        own = self.labels(near)
        near, far = bracket(lambda middle: self.labels(middle) == own, near, far, _HALVINGS)
        step = 1e-9 * lengths(self.problem.box) * np.sign(far - near)
        near, far = near - step, far + step
        kept = self.problem.domain.contains(near) & self.problem.domain.contains(far)
        near, far = np.vstack([near[kept], far[kept]]), np.vstack([far[kept], near[kept]])
        sides = np.c_[self.labels(near), self.labels(far)]
        found = {(int(a), int(b)): (sides == (a, b)).all(axis=1) for a, b in np.unique(sides, axis=0) if a < b}
        return {pair: (near[rows], far[rows]) for pair, rows in found.items()}

    def probes(self, pair: tuple[int, int]) -> Array:
        """Points right beside where two parts meet, within each; and the normals there, from the nearest switch."""
        (near, far), box = self.meetings[pair], self.problem.box
        alphas = [tuple(row) for row in np.eye(len(box) + 1, len(box), -1, dtype=int).tolist()]
        switches = {node.args[0] for mask in self.masks for node in nodes(mask, Where)}
        jets = np.array([list(Evaluator((near + far) / 2).derivatives(each, alphas).values()) for each in switches])
        steepness = np.maximum(np.linalg.norm(jets[:, 1:], axis=1), 1e-300)
        nearest = np.abs(jets[:, 0] / steepness).argmin(axis=0)
        rows = np.arange(len(near))
        normals = jets[nearest, 1:, rows] / steepness[nearest, rows, None]
        normals *= np.sign(np.sum(normals * (far - near), axis=1, keepdims=True))
        middle = (near + far) / 2
        step = 1e-12 * lengths(box).max() * normals
        found = np.array([middle - step, middle + step, normals])
        return found[:, (self.labels(found[0]) == pair[0]) & (self.labels(found[1]) == pair[1])]


def _unknowns(equations: list[Equation]) -> set[int]:
    return {jet.unknown for each in equations for jet in jets_in(expanded(each.residual))}


def _if(test: Expr, yes: Expr, no: Expr) -> Expr:
    """With the test's own switches, which the solver knows how to follow."""
    if isinstance(test, Where):
        return Where(test.args[0], *(_if(branch, yes, no) for branch in test.args[1:]))
    if (found := next(iter(outermost(test, (Where,))), None)) is None:
        return yes if test > 0 else no
    return Where(found.args[0], *(_if(test.xreplace({found: branch}), yes, no) for branch in found.args[1:]))
