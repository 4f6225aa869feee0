"""The pictures of one solve: its solution, and how good that is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cmfn_cli.arrays import Array
from cmfn_cli.model.fields import evaluate
from cmfn_cli.problem.algebra import own_argument
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.sought import ERROR
from cmfn_cli.results.canvas import INK, PALETTE, Canvas, Quantity, new_figure, new_panels, png, tidy
from cmfn_cli.results.scene import MOST_PANELS, Scene
from cmfn_cli.results.views import solution_figure, streamlines
from cmfn_cli.spaces.tree.mesh import TreeMesh
from cmfn_cli.studies.entry import Solved
from cmfn_cli.studies.fit.readings import predicted
from cmfn_cli.studies.observation import Observed
from cmfn_cli.studies.quantities.variants import truncated
from cmfn_cli.symbolic.boxes import Boxes
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr

_MOST_CELLS = 20_000  # that are outlined
_VISIBLE = 1e-14  # of an unknown: smaller terms would show only rounding


def all_plots(solved: Solved, scene: Scene) -> dict[str, bytes]:
    plots = _Plots(solved, scene)
    figures = {
        "quantities": plots.curves(),
        "solution": solution_figure(scene),
        "streamlines": streamlines(scene),
        "functions": plots.functions(),
        "fit": plots.fit(),
        "errors": plots.errors(),
        "cells": plots.cells(),
        "residual": plots.residual(),
        "history": plots.history(),
    }
    return {name: png(figure) for name, figure in figures.items() if figure}


def _of_arguments(formula: Expr, points: Array) -> Array:
    return Evaluator(points)(formula, {own_argument(index): column for index, column in enumerate(points.T)})


class _Plots:
    def __init__(self, solved: Solved, scene: Scene) -> None:
        self.solved, self.problem, self.result, self.title = solved, solved.problem, scene.solution, scene.title
        shown = [*scene.space, *scene.times, *scene.parameters][:2]
        self.canvas = scene.over(*shown)
        self.place = scene.place(*shown)

    def _values(self, expression: Expr, points: Array) -> Array:
        """Of an expression in the solver's own terms."""
        fields, constants = self.result.fields()
        seen = Observed(fields, self.problem.domain, self.result.outcome.stretches)
        return evaluate(expression, seen, self.result.view.inner(points), constants)

    def _panels(self, quantities: Sequence[tuple[str, Quantity]], small: bool = True) -> tuple[Figure, list[Any]]:
        quantities = quantities[:MOST_PANELS]
        size = self.canvas.wide_size
        across = 1 if size else min(len(quantities), 3)
        size = size or ((5.8, 4.2) if across == 1 else ())
        figure, panels = new_panels(len(quantities), across, self.title, *size)
        for panel, (label, quantity) in zip(panels, quantities, strict=True):
            self.canvas.draw([panel], quantity, label, small, places=[self.place])
        return figure, panels

    def residual(self) -> Figure:
        equations = self.problem.equations
        labels = (f"|residual{f' of equation {k}' * (len(equations) > 1)}|" for k in range(1, len(equations) + 1))
        return self._panels([(a, partial(self._values, b.residual)) for a, b in zip(labels, equations, strict=True)])[0]

    def cells(self) -> Figure | None:
        """The last terms of each cell's series show where the error is, unless they were too small to keep."""
        if not (result := self.result).outcome.stretches:
            return None
        whole = result.evaluation()
        short = replace(whole, fields=truncated(whole.fields))
        probes = self.canvas.domain.sample(400)

        def tail(expression: Expr, points: Array) -> Array:
            return whole(expression, inner := result.view.inner(points)) - short(expression, inner)

        columns = list(result.columns().items())[:3]
        tails = [
            (f"where the error of {name} is", partial(tail, each))
            for name, each in columns
            if np.nanmax(np.abs(tail(each, probes))) > _VISIBLE * np.nanmax(np.abs(result.at(each, probes)))
        ]
        plain = [(f"the cells of {columns[0][0]}", partial(result.at, columns[0][1]))]
        figure, panels = self._panels(tails or plain, small=bool(tails))
        for axes in panels:
            self._outline_cells(axes)
        return figure

    def _outline_cells(self, axes: Any) -> None:
        canvas, view = self.canvas, self.result.view
        meshes = (each.mesh for each in self.result.outcome.stretches)
        every = [each.leaves if isinstance(each, TreeMesh) else Boxes.between(each.edges) for each in meshes]
        low, high = (view.outer(np.vstack(corners)) for corners in zip(*every, strict=True))
        held = np.array([(low[:, k] <= at) & (at <= high[:, k]) for k, at in self.place.items()]).reshape(-1, len(low))
        window = np.array(canvas.domain.box)[list(canvas.shown)].T
        low, high = (each[held.all(axis=0)][:_MOST_CELLS, canvas.shown].clip(*window) for each in (low, high))
        if len(canvas.shown) == 1:
            axes.vlines(np.union1d(low, high), 0, 1, transform=axes.get_xaxis_transform(), color="grey", linewidth=0.4)
            return
        side = np.linspace(0, 1, 9)
        loop = np.c_[np.r_[side, 1 + 0 * side, side[::-1], 0 * side], np.r_[0 * side, side, 1 + 0 * side, side[::-1]]]
        paths = canvas.in_picture((low[:, None] + (high - low)[:, None] * loop).reshape(-1, 2)).reshape(len(low), -1, 2)
        lines = LineCollection(list(paths), colors="#5fd0e0", linewidths=0.4)
        axes.add_collection(lines, autolim=False)
        canvas.clip(axes, [lines])

    def curves(self) -> Figure | None:
        """The quantities that vary along a coordinate."""
        entries = self.result.metrics["quantities"].items()
        if not (found := [(name, each) for name, each in entries if "along" in each][:MOST_PANELS]):
            return None
        figure, panels = new_panels(len(found), 3, self.title)
        for panel, (name, entry) in zip(panels, found, strict=True):
            ((coordinate, positions),) = entry["along"].items()
            for key, style in (("value", "-"), ("value_imag", "--")):
                panel.plot(positions, np.array(entry.get(key, [None] * len(positions)), dtype=float), style, color=INK)
            tidy(panel, coordinate, name)
        return figure

    def history(self) -> Figure | None:
        history = [(stage, loss) for stage, loss in self.solved.history if np.isfinite(loss)]
        if not history:
            return None
        figure, ((axes,),) = new_figure(1, 1, f"{self.title}: training history", 6.2, 3.8)
        first = 1
        for colour, (stage, steps) in zip(PALETTE, groupby(history, key=lambda step: step[0]), strict=False):
            losses = np.maximum([loss for _, loss in steps], 1e-36)
            axes.semilogy(
                first + np.arange(len(losses)),
                losses,
                "o-" if len(losses) < 40 else "-",
                color=colour,
                label=stage,
                markersize=4,
            )
            first += len(losses)
        tidy(axes, "report (some steps of training, or one mesh or window)", "scaled squared residual")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(frameon=False)
        return figure

    def errors(self) -> Figure | None:
        """The paper's figure: the model, the bulk term and the reduced solution, each above its error."""
        if (
            not self.problem.exact
            or self.problem.spectrum
            or not self.problem.view.is_plain
            or self.problem.is_beyond_grids
        ):
            return None
        shown = list(self.problem.exact.items())[:3]
        figure, axes = new_figure(2 * len(shown), 3, f"{self.title}: against the exact solution", 4.2, 3.3)
        middle = [self.place]
        for (unknown, exact), top, bottom in zip(shown, axes[::2], axes[1::2], strict=True):
            name, value = list(self.result.columns().items())[unknown]
            ansatz = self.solved.trial.ansatz[unknown]
            lift, weight = ansatz.lift, ansatz.form.weight
            views = [(f"model {name}", value, value - exact), ("bulk term w N", value - lift, value - exact)]
            views.append(("reduced solution N", (value - lift) / weight, (value - exact) / weight))
            for column, (label, quantity, error) in enumerate(views):
                masked = partial(self._away_from_zeros, weight if column == 2 else None)
                self.canvas.draw([top[column]], partial(masked, quantity), label, places=middle)
                self.canvas.draw(
                    [bottom[column]], partial(masked, error), f"|error| of {label}", small=True, places=middle
                )
        return figure

    def _away_from_zeros(self, divisor: Expr | None, expression: Expr, points: Array) -> Array:
        """Dividing by w where it vanishes would show nothing but rounding."""
        values = self._values(expression, points)
        if divisor is None:
            return values
        sizes = np.abs(Evaluator(points)(divisor))
        return np.where(sizes > 1e-6 * sizes.max(initial=0.0), values, np.nan)

    def fit(self) -> Figure | None:
        if not (data := self.problem.as_stated.data):
            return None
        observed = list(data.kinds())[:4]
        model = predicted(self.problem, self.result.outcome.fields)
        values = ", ".join(f"{name} = {value:.5g}" for name, value in self.result.fitted.items())
        figure, axes = new_figure(len(observed), 2, f"{self.title}: {values}" if values else self.title)
        for (left, right), (jet, rows) in zip(axes, observed, strict=True):
            names = self.result.names
            columns = list(self.result.columns().items())
            name = replace(names, unknowns=tuple(label for label, _ in columns)).of_jet(jet)
            expression = derivative(columns[jet.unknown][1], jet.alpha)
            sigma = data.sigma[rows] if data.states_noise else None
            line = len(self.problem.box) == 1
            across, label = (
                (data.points[rows, 0], self.result.coordinates[0]) if line else (model[rows], f"fitted {name}")
            )
            if line:
                self.canvas.curve(left, partial(self.result.at, expression), name, label="fit")
            else:
                left.axline((model[rows][0],) * 2, slope=1, color=INK, label="fit")
            left.errorbar(across, data.value[rows], sigma, fmt="o", markersize=4, color=PALETTE[1], label="data")
            tidy(left, label, name)
            left.legend(frameon=False)
            right.errorbar(across, data.value[rows] - model[rows], sigma, fmt="o", markersize=4, color=PALETTE[1])
            right.axhline(0, color=INK, linewidth=1)
            tidy(right, label, "data minus fit")
        return figure

    def functions(self) -> Figure | None:
        """Each fitted one over its own arguments, with its standard error."""
        if not (found := [(name, own) for name, own in self.result.metrics.get("functions", {}).items() if own]):
            return None
        figure, axes = new_figure(len(found), 2, f"{self.title}: fitted functions")
        for (left, right), (name, own) in zip(axes, found, strict=True):
            box = tuple(map(tuple, own["arguments"].values()))
            canvas = Canvas(Domain(box, tuple(range(len(box)))), tuple(own["arguments"]), tuple(map(np.array, box)))
            value, error = (
                partial(_of_arguments, self.result.outcome.functions[each]) for each in (name, name + ERROR)
            )
            middle = canvas.slices()[len(canvas.slices()) // 2 :][:1]
            canvas.draw([left], value, name, places=middle)
            canvas.draw([right], error, name + ERROR, places=middle)
            if len(box) == 1:
                line = canvas.ticks(0, 400)[:, None]
                left.fill_between(
                    line[:, 0], value(line) - error(line), value(line) + error(line), color=INK, alpha=0.25
                )
        return figure
