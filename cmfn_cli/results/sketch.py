"""A picture of the domain, with each piece of its boundary labelled by its conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from cmfn_cli.arrays import grid
from cmfn_cli.errors import InputError, Place
from cmfn_cli.geometry.outline import as_polygons
from cmfn_cli.geometry.region import Region
from cmfn_cli.geometry.sampling import surface
from cmfn_cli.problem.boundary import applies, pieces
from cmfn_cli.problem.conditions import as_boundary
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.results.canvas import PALETTE, new_figure, plain, png
from cmfn_cli.spaces.tree.materials import material_formula
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.symbols import axes_in, jets_in

_MATERIAL_POINTS = 500  # along each axis: about one to a pixel


def _as_region(problem: Problem) -> tuple[Domain, list[Condition]]:
    """A box is drawn as a region too, in up to three of its coordinates."""
    if problem.domain.region:
        return problem.domain, [condition for condition in problem.conditions if condition.on]
    axes = tuple(range(len(problem.box)))
    domain = Domain(problem.box, axes, Region.whole(problem.box))
    sides = [
        replace(condition, residual=next(jet for jet in jets_in(condition.residual) if jet.place == place).symbol)
        for condition in problem.conditions
        for place in condition.places
        if len(place) == 1
    ]
    return domain, [as_boundary(side, domain) for side in sides]


def sketch(problem: Problem) -> bytes:
    figure, ((axes,),) = new_figure(1, 1, problem.name, 7.5, 5.0)
    if len(problem.box) == 1:
        _line(axes, problem)
        return png(figure)
    domain, conditions = _as_region(problem)
    if len(domain.space) > 3:
        raise InputError("a domain of more than three dimensions cannot be drawn", Place("--plot"))
    if len(domain.space) == 3:
        axes.remove()
        axes = figure.add_subplot(projection="3d")
    (_plane if len(domain.space) == 2 else _solid)(axes, domain, conditions)
    if problem.plane:
        _materials(axes, problem)
    axes.set(
        **{f"{letter}label": plain(_label(problem, axis)) for letter, axis in zip("xyz", domain.space, strict=False)}
    )
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", frameon=False, ncols=2, fontsize=9)
    return png(figure)


def _label(problem: Problem, axis: int) -> str:
    name = problem.as_stated.names.coordinates[axis]
    own = problem.view.choices.maps[axis]
    return f"{name}, compressed so that infinity is at 1" if own else name


def _line(axes: Any, problem: Problem) -> None:
    axes.plot(problem.box[0], [0, 0], color="grey", linewidth=3)
    for row, condition in enumerate(problem.conditions):
        for ((_, position),) in condition.places:
            colour = PALETTE[row % len(PALETTE)]
            axes.plot([position] * 2, [0, row + 1], "o-", markevery=[0], color=colour, linewidth=0.6)
            axes.annotate(plain(condition.text), (position, row + 1), ha="center", va="bottom", color=colour)
    axes.set(xlabel=plain(_label(problem, 0)), yticks=[], ylim=(-0.5, len(problem.conditions) + 1))
    axes.margins(x=0.2)


def _plane(axes: Any, domain: Domain, conditions: list[Condition]) -> None:
    assert domain.region
    for polygon in sorted(as_polygons(domain.region), key=lambda polygon: -polygon.envelope.area):
        axes.fill(*polygon.exterior.xy, color="#e8eef4")
        for ring in polygon.interiors:
            axes.fill(*ring.xy, color="white")
    numbers: dict[str, int] = {}
    for arc, holding in pieces(domain, conditions):
        text = "; ".join(dict.fromkeys(condition.text for condition in holding)) or "no condition"
        label = None if text in numbers else plain(f"{len(numbers) + 1}: {text}")
        number = numbers.setdefault(text, len(numbers))
        colour = PALETTE[number % len(PALETTE)]
        axes.plot(*arc.polyline().T, color=colour, linewidth=3, label=label, solid_capstyle="butt")
        offset = 11 * arc.normals(np.array([0.5]))[0]
        axes.annotate(
            str(number + 1), arc.middle[0], offset, textcoords="offset points", ha="center", va="center", color=colour
        )
    axes.margins(0.08)
    if 1 / 6 < np.divide(*(sides := np.ptp(domain.region.bounds, axis=1))) < 6:
        axes.set_aspect("equal")
        axes.margins(*(0.08 * sides.max() / sides))


def _materials(axes: Any, problem: Problem) -> None:
    """The lines across which the equations switch."""
    if not axes_in(formula := material_formula(problem, Domain(problem.box, problem.plane))):
        return
    across, up = (np.linspace(*ends, _MATERIAL_POINTS) for ends in problem.box)
    points = grid([across, up])
    with np.errstate(all="ignore"):
        materials = np.where(problem.domain.contains(points), Evaluator(points)(formula), np.nan)
    materials = materials.reshape(len(across), len(up)).T
    changes = np.abs(np.diff(materials, axis=0, append=np.nan)) > 0
    changes |= np.abs(np.diff(materials, axis=1, append=np.nan)) > 0
    if changes.any():
        axes.plot(*points[changes.T.ravel()].T, "o", markersize=1, color="grey")
        axes.plot([], [], color="grey", label="the equations switch")


def _solid(axes: Any, domain: Domain, conditions: list[Condition]) -> None:
    assert domain.region
    points, normals, _ = surface(domain.region, 16)
    covered: dict[str, Any] = {}
    for condition in conditions:
        covered[condition.text] = covered.get(condition.text, False) | applies(condition, domain, points, normals)
    for number, (text, kept) in enumerate(covered.items()):
        axes.scatter(*points[kept].T, s=4, color=PALETTE[number % len(PALETTE)], label=plain(text))
