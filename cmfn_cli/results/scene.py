"""What is to be drawn of a solution: which expressions, over which coordinates, with the others held where."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import Windows
from cmfn_cli.results.canvas import Canvas, Quantity
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.distant import free_axes
from cmfn_cli.symbolic.symbols import Expr, Im, Re

MOST_PANELS = 12


def _edges(solution: Solution) -> tuple[Array, ...]:
    meshes = [stretch.mesh for stretch in solution.outcome.stretches]
    edges = []
    for axis, (ends, own) in enumerate(zip(solution.window, solution.view.choices.maps, strict=True)):
        inner = np.concatenate([[], *(mesh.edges[axis] for mesh in meshes)])
        edges.append(np.union1d(ends, np.clip(own.outer(inner) if own else inner, *ends)))
    return tuple(edges)


class Scene:
    """By default it shows the unknowns, or every mode. `held` gives some coordinates' values."""

    def __init__(
        self,
        solution: Solution,
        expressions: Sequence[tuple[str, Expr]] = (),
        held: Mapping[int, float] | None = None,
        mode: int | None = None,
    ) -> None:
        self.solution = solution
        self.names = solution.coordinates
        self.is_default = not expressions
        self.canvas = Canvas(replace(solution.domain, box=solution.window), self.names, _edges(solution))
        self.title = solution.metrics["name"] + ("" if solution.converged else " (not converged)")
        self.unsolved: dict[int, list[tuple[float, float]]] = {}
        if isinstance(fields := solution.outcome.fields, Windows):
            self._leave_out_unsolved(fields)
        self.layout: Mapping[str, Any] = solution.metrics.get("layout", {})
        self.quantities = self._quantities(expressions, mode)[:MOST_PANELS]
        space = solution.domain.space
        varying = {axis for _, each in expressions for axis in free_axes(each, space)} or range(len(self.names))
        constant = {axis: self.inner_point[axis] for axis in range(len(self.names)) if axis not in varying}
        self.held = constant | dict(held or {})
        free = [axis for axis in range(len(self.names)) if axis not in self.held]
        self.parameters = [axis for axis in free if self.names[axis] in self.layout.get("parameters", ())]
        self.space = [axis for axis in free if axis in space and axis not in self.parameters]
        self.times = [axis for axis in free if axis not in self.space + self.parameters]
        self.title += f" at {solution.names.of_point(held.values(), tuple(held), 4)}" if held else ""
        cut = [self.names[axis] for axis in free if solution.window[axis] != solution.domain.box[axis]]
        self.title += f" ({' and '.join(cut)} cut short)" if cut else ""

    @property
    def inner_point(self) -> Array:
        return self.canvas.domain.sample(20)[0]

    @property
    def middle(self) -> dict[int, float]:
        """Of the space and the parameters; a time is taken at the last that was solved."""
        found = {axis: float(np.mean(ends)) for axis, ends in enumerate(self.canvas.domain.box)}
        return found | {axis: self.solved(axis)[1] for axis in self.times} | self.held

    def solved(self, axis: int) -> tuple[float, float]:
        low, high = self.canvas.domain.box[axis]
        for start, end in self.unsolved.get(axis, ()):
            low, high = (end, high) if start == low else (low, start)
        return low, high

    def _leave_out_unsolved(self, fields: Windows) -> None:
        solution = self.solution
        own = self.solution.view.choices.maps[fields.axis]
        ends = solution.window[fields.axis]
        low, high = np.clip(own.outer(fields.edges[[0, -1]]) if own else fields.edges[[0, -1]], *ends).tolist()
        gaps = [(a, b) for a, b in ((ends[0], low), (high, ends[1])) if b - a > 1e-9 * np.ptp(ends)]
        self.unsolved = {fields.axis: gaps} if gaps else {}
        self.canvas = replace(self.canvas, unsolved=self.unsolved)
        self.solution = replace(solution, outcome=replace(solution.outcome, fields=replace(fields, held=None)))

    def _quantities(self, expressions: Sequence[tuple[str, Expr]], mode: int | None) -> list[tuple[str, Quantity]]:
        solution, shown = self.solution, list[tuple[str, Expr]]()
        for label, each in expressions:
            is_complex = len(solution.evaluation(mode).parts(each)) > 1
            shown += [(f"re({label})", Re(each)), (f"im({label})", Im(each))] if is_complex else [(label, each)]
        shown = shown or list(solution.columns().items())
        if self.is_default and solution.is_complex and not solution.eigenvalues:
            shown += [(f"|{name}|", solution.read(f"abs({name})")) for name in solution.unknowns]
        solution.fields(mode)  # which refuses a mode that there is not
        if not solution.eigenvalues:
            return [(label, partial(solution.at, each)) for label, each in shown]
        return [
            (
                f"{label}, {solution.names.constants[0]} = {format(value, '.7g').replace('j', 'i')}",
                partial(solution.at, each, mode=number),
            )
            for number, value in enumerate(solution.eigenvalues, 1)
            if mode in (None, number)
            for label, each in shown
        ]

    def over(self, *axes: int) -> Canvas:
        return replace(self.canvas, axes=axes)

    def place(self, *shown: int) -> dict[int, float]:
        """Where the other coordinates are held."""
        return {axis: value for axis, value in self.middle.items() if axis not in shown}
