"""The pictures of one solve."""

from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from cmfn_cli.arrays import Array, uniform_grid
from cmfn_cli.model.fields import Windows, evaluate
from cmfn_cli.problem.algebra import own_argument
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.sought import ERROR
from cmfn_cli.results.canvas import INK, PALETTE, Canvas, new_figure, png, tidy
from cmfn_cli.studies.entry import Solved
from cmfn_cli.studies.fit.readings import predicted
from cmfn_cli.studies.observation import Observed
from cmfn_cli.symbolic.calculus import partial as slope_of
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import Expr, Jet, jets_in, symbols_in
from cmfn_cli.trial.form import along

_MOST_PANELS = 12


def all_plots(solved: Solved) -> dict[str, bytes]:
    plots = _Plots(solved)
    with np.errstate(all="ignore"):
        figures = {
            "solution": plots.solution(),
            "streamlines": plots.streamlines(),
            "functions": plots.functions(),
            "fit": plots.fit(),
            "errors": plots.errors(),
            "residual": plots.residual(),
            "history": plots.history(),
        }
        return {name: png(figure) for name, figure in figures.items() if figure}


def _of_arguments(formula: Expr, points: Array) -> Array:
    return Evaluator(points)(formula, {own_argument(index): column for index, column in enumerate(points.T)})


class _Plots:
    def __init__(self, solved: Solved) -> None:
        self.solved, self.problem, self.result = solved, solved.problem, (result := solved.solution)
        meshes, maps = [stretch.mesh for stretch in result.outcome.stretches], result.view.choices.maps
        edges = []
        for axis, (ends, own) in enumerate(zip(result.window, maps, strict=True)):
            inner = np.concatenate([[], *(mesh.edges[axis] for mesh in meshes)])
            edges.append(np.union1d(ends, np.clip(own.outer(inner) if own else inner, *ends)))
        self.canvas = Canvas(replace(result.domain, box=result.window), result.coordinates, tuple(edges))
        self.title = self.problem.name + ("" if result.converged else " (not converged)")
        if isinstance(fields := result.outcome.fields, Windows) and fields.held:
            low, high = (self.problem.names.of_point([end], (fields.axis,), 4) for end in fields.edges[[0, -1]])
            self.title += f", solved only from {low} to {high}"
            self.result = replace(result, outcome=replace(result.outcome, fields=replace(fields, held=None)))

    def _values(self, expression: Expr, points: Array, mode: int | None = None) -> Array:
        """Of an expression in the solver's own terms."""
        fields, constants = self.result.fields(mode)
        seen = Observed(fields, self.problem.domain, self.result.outcome.stretches)
        return evaluate(expression, seen, self.result.view.inner(points), constants)

    def _panels(self, title: str, quantities: list[tuple[str, Expr, int | None]], small: bool = False) -> Figure:
        """One panel for each quantity, or a row of slices for each."""
        quantities, slices = quantities[:_MOST_PANELS], len(self.canvas.slices())
        across = 1 if slices > 1 else 2 if len(quantities) == 4 else min(len(quantities), 3)
        figure, axes = new_figure(
            -(-len(quantities) // across),
            across * slices,
            title,
            *((5.8, 4.2) if slices * len(quantities) == 1 else ()),
        )
        rows = axes.reshape(-1, slices)
        for row, (label, expression, mode) in zip(rows, quantities, strict=False):
            self.canvas.draw(
                list(row), partial(self._values if small else self.result.at, expression, mode=mode), label, small
            )
        for unused in rows[len(quantities) :].ravel():
            unused.remove()
        return figure

    def solution(self) -> Figure:
        columns = self.result.columns().items()
        if not self.result.eigenvalues:
            return self._panels(self.title, [(name, expression, None) for name, expression in columns])
        symbol = self.result.names.constants[0]
        modes = [
            (f"{name}, {symbol} = {format(value, '.7g').replace('j', 'i')}", expression, mode)
            for mode, value in enumerate(self.result.eigenvalues, 1)
            for name, expression in columns
        ]
        return self._panels(self.title, list(modes))

    def residual(self) -> Figure:
        equations = self.problem.equations
        labels = [
            f"|residual{f' of equation {number}' * (len(equations) > 1)}|" for number in range(1, len(equations) + 1)
        ]
        return self._panels(
            self.title,
            [(label, each.residual, None) for label, each in zip(labels, equations, strict=True)],
            small=True,
        )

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
        tidy(axes, "report (20 L-BFGS iterations, or one mesh or window)", "scaled squared residual")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(frameon=False)
        return figure

    def errors(self) -> Figure | None:
        """The paper's figure: the model, the bulk term and the reduced solution, each above its error."""
        if not self.problem.exact or self.problem.spectrum or not self.problem.view.is_plain:
            return None
        shown = list(self.problem.exact.items())[:3]
        figure, axes = new_figure(2 * len(shown), 3, f"{self.title}: against the exact solution", 4.2, 3.3)
        middle = self.canvas.slices()[len(self.canvas.slices()) // 2 :][:1]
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
        observed, model = np.unique(data.unknown)[:4], predicted(self.problem, self.result.outcome.fields)
        values = ", ".join(f"{name} = {value:.5g}" for name, value in self.result.fitted.items())
        figure, axes = new_figure(len(observed), 2, f"{self.title}: {values}" if values else self.title)
        for (left, right), unknown in zip(axes, observed, strict=True):
            rows, (name, expression) = data.unknown == unknown, list(self.result.columns().items())[unknown]
            sigma, line = None if data.sigma is None else data.sigma[rows], len(self.problem.box) == 1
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

    def _velocity(self) -> tuple[int, int] | None:
        """Two unknowns are a flow if some equation says that their divergence is zero."""
        dimensions = len(self.problem.box)
        for equation in (
            self.problem.equations if len(self.problem.domain.space) == 2 and self.problem.view.is_plain else ()
        ):
            jets = sorted(jets_in(equation.residual), key=lambda jet: jet.alpha, reverse=True)
            slopes = {slope_of(equation.residual, jet.symbol) for jet in jets}
            matches = [jet.alpha for jet in jets] == [along(axis, 1, dimensions) for axis in self.canvas.shown]
            if matches and jets[0].unknown != jets[1].unknown and len(slopes) == 1 and not symbols_in(slopes.pop()):
                return jets[0].unknown, jets[1].unknown
        return None

    def streamlines(self) -> Figure | None:
        if not (velocity := self._velocity()):
            return None
        canvas, place = self.canvas, self.canvas.slices()[-1]
        first, second = (Jet(unknown, (0,) * len(self.problem.box)).symbol for unknown in velocity)
        figure, ((axes,),) = new_figure(1, 1, f"{self.title}: streamlines", 6.2, 4.8)
        canvas.draw([axes], partial(self._values, (first**2 + second**2) ** 0.5), "speed", places=[place])
        box = tuple((place[axis],) * 2 if axis in place else ends for axis, ends in enumerate(self.problem.box))
        points = uniform_grid(box, [1 if axis in place else 120 for axis in range(len(box))])
        across, up = (np.linspace(*box[axis], 120) for axis in canvas.shown)
        flow = [np.ma.masked_invalid(self.result.at(each, points).reshape(120, 120).T) for each in (first, second)]
        axes.streamplot(across, up, *flow, color="white", linewidth=0.7, density=1.3, arrowsize=0.7)
        return figure
