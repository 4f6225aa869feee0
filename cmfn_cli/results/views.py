"""The picture of a solution that its field expects."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from cmfn_cli.arrays import Array, placed
from cmfn_cli.errors import InputError, Place
from cmfn_cli.results.canvas import INK, PALETTE, Canvas, Quantity, new_figure, new_panels, plain, tidy
from cmfn_cli.results.scene import MOST_PANELS, Scene

_PROFILES, _PARAMETER_VALUES = 6, 5
_ALIKE = 30.0  # the ratio of sizes up to which curves share a panel
_MOST_ROWS = 4
_STREAM_POINTS = 120


def solution_figure(scene: Scene) -> Figure:
    space, times, parameters = scene.space, scene.times, scene.parameters
    if not (free := [*space, *times, *parameters]):
        raise InputError("nothing is left to plot along", Place("--at"), "Leave one or two coordinates free.")
    if len(free) == 1:
        return _curves(scene, free[0])
    if len(space) == 2 == len(free):
        return _maps(scene, scene.over(*space), [scene.place(*space)])
    if len(free) == 2:
        return _map_with_profiles(scene, *free)
    if len(space + times) == 1:
        return _family(scene, free[0])
    if len(space) > 3:
        return _many_dimensions(scene)
    if len(space) == 3:
        return _solid(scene)
    low, high = scene.solved(free[2])
    places = [scene.place(*free[:2]) | {free[2]: float(value)} for value in np.linspace(low, high, 3)]
    return _maps(scene, scene.over(*free[:2]), places)


def _grid_of(scene: Scene, count: int, size: tuple[float, ...] = ()) -> tuple[Figure, list[Any]]:
    """Panels in rows of up to three; a wide one has a row of its own."""
    across = 1 if size and size[0] > 6 else 2 if count == 4 else min(count, 3)
    return new_panels(count, across, scene.title, *(size or ((5.8, 4.2) if count == 1 else ())))


def _curves(scene: Scene, axis: int) -> Figure:
    canvas = scene.over(axis)
    place = scene.place(axis)
    quantities = scene.quantities
    sizes = [np.abs(np.nan_to_num(quantity(canvas.line(place)))).max() for _, quantity in quantities]
    is_overlaid = (
        not scene.solution.eigenvalues and len(quantities) <= len(PALETTE) and max(sizes) <= _ALIKE * min(sizes)
    )
    groups = [quantities] if is_overlaid else [[each] for each in quantities]
    has_phase_plane = scene.is_default and scene.layout.get("has_phase_plane", False)
    figure, panels = _grid_of(scene, len(groups) + has_phase_plane)
    for axes, group in zip(panels, groups, strict=False):
        for colour, (label, quantity) in zip(PALETTE, group, strict=False):
            canvas.curve(axes, quantity, "" if group[1:] else label, place=place, color=colour, label=plain(label))
        if group[1:]:
            legend(axes)
    if has_phase_plane:
        _phase_plane(scene, panels[-1], canvas.line(place))
    return figure


def legend(axes: Any, title: str | None = None) -> None:
    """Of every line, even one whose label begins with an underscore."""
    lines = [line for line in axes.lines if not line.get_label().startswith("_child")]
    axes.legend(lines, [line.get_label() for line in lines], title=title, frameon=False, fontsize=8, title_fontsize=8)


def _phase_plane(scene: Scene, axes: Any, points: Array) -> None:
    names = scene.solution.unknowns
    labels = names[:2] if names[1:] else (names[0], f"{names[0]}'")
    across, up = (scene.solution.at(scene.solution.read(label), points) for label in labels)
    axes.plot(across, up, color=INK, linewidth=1.2)
    axes.plot(across[:1], up[:1], "o", color=PALETTE[1], label="start")
    tidy(axes, *labels)
    axes.set_title("phase plane", fontsize=10)
    legend(axes)


def _maps(scene: Scene, canvas: Canvas, places: list[dict[int, float]]) -> Figure:
    if len(places) == 1:
        figure, panels = _grid_of(scene, len(scene.quantities), canvas.wide_size)
        rows = [[each] for each in panels]
    else:
        figure, rows = new_figure(len(scene.quantities), len(places), scene.title)
    for row, (label, quantity) in zip(rows, scene.quantities, strict=True):
        canvas.draw(list(row), quantity, label, places=places, titled=[] if len(places) == 1 else None)
    return figure


def _profiles(scene: Scene, axes: Any, label: str, quantity: Quantity, along: int, varied: int, count: int) -> None:
    canvas = scene.over(along)
    colours = colormaps["viridis"](np.linspace(0, 0.9, count))
    for colour, value in zip(colours, np.linspace(*scene.solved(varied), count), strict=True):
        canvas.curve(
            axes, quantity, label, place=scene.place(along) | {varied: value}, color=colour, label=f"{value:.3g}"
        )
    legend(axes, plain(scene.names[varied]))


def _rows(scene: Scene, panels: Sequence[Callable[[Any, str, Quantity], None]]) -> Figure:
    shown = scene.quantities[: _MOST_ROWS * (1 + bool(scene.solution.eigenvalues))]
    figure, rows = new_figure(len(shown), len(panels), scene.title, 4.8)
    for row, (label, quantity) in zip(rows, shown, strict=True):
        for axes, panel in zip(row, panels, strict=True):
            panel(axes, label, quantity)
    return figure


def _slice(scene: Scene, *shown: int) -> Callable[[Any, str, Quantity], None]:
    def panel(axes: Any, label: str, quantity: Quantity) -> None:
        titled = [axis for axis in scene.place(*shown) if axis not in scene.held]
        scene.over(*shown).draw(
            [axes], quantity, label, places=[scene.place(*shown)], titled=titled if len(titled) < 3 else scene.times
        )

    return panel


def _map_with_profiles(scene: Scene, along: int, varied: int) -> Figure:
    def profiles(axes: Any, label: str, quantity: Quantity) -> None:
        _profiles(scene, axes, label, quantity, along, varied, _PROFILES)

    return _rows(scene, [_slice(scene, along, varied), profiles])


def _family(scene: Scene, along: int) -> Figure:
    """A panel for each parameter, with the others at the middle of their intervals."""
    pairs = [(each, axis) for each in scene.quantities for axis in scene.parameters][:MOST_PANELS]
    figure, panels = _grid_of(scene, len(pairs))
    figure.suptitle(plain(f"{scene.title}: each parameter, with the others at their middles"), fontsize=12)
    for axes, ((label, quantity), axis) in zip(panels, pairs, strict=True):
        _profiles(scene, axes, label, quantity, along, axis, _PARAMETER_VALUES)
    return figure


def _solid(scene: Scene) -> Figure:
    """Three slices through the middle, on one scale."""
    first, second, third = scene.space
    pairs = [(first, second), (first, third), (second, third)]
    shown = scene.quantities[: 2 * _MOST_ROWS]
    figure, rows = new_figure(len(shown), len(pairs), scene.title)
    for row, (label, quantity) in zip(rows, shown, strict=True):
        places = [scene.place(*pair) for pair in pairs]
        scene.canvas.draw(list(row), quantity, label, places=places, canvases=[scene.over(*pair) for pair in pairs])
    return figure


def _many_dimensions(scene: Scene) -> Figure:
    """A slice through the middle, and lines from there along the first axes and the diagonal."""
    space, box = scene.space, np.array(scene.canvas.domain.box)
    shares = np.linspace(-1, 1, 401)

    def lines(axes: Any, label: str, quantity: Quantity) -> None:
        headings = {scene.names[axis]: [axis] for axis in space[:3]} | {"diagonal": space}
        for colour, (name, along) in zip(PALETTE, headings.items(), strict=False):
            points = placed(np.zeros((len(shares), len(box))), list(scene.middle.items()))
            steps = np.outer(shares, np.ptp(box[along], axis=1) / 2)
            points[:, along] += steps
            distances = np.sign(shares) * np.linalg.norm(steps, axis=1)
            axes.plot(distances, quantity(points), color=colour, label=plain(name))
        tidy(axes, "distance from the middle", label)
        legend(axes, "along")

    return _rows(scene, [_slice(scene, *space[:2]), lines])


def streamlines(scene: Scene) -> Figure | None:
    if not scene.is_default or not (velocity := scene.layout.get("velocity")) or len(scene.space) != 2:
        return None
    canvas = scene.over(*scene.space)
    place = scene.place(*scene.space)
    solution = scene.solution
    parts = [solution.read(name) for name in velocity]
    figure, ((axes,),) = new_figure(1, 1, f"{scene.title}: streamlines", *(canvas.wide_size or (6.2, 4.8)))
    canvas.draw([axes], lambda at: np.hypot(*(solution.at(each, at) for each in parts)), "speed", places=[place])
    across, up, points, turns = canvas.even_picture(place, _STREAM_POINTS)
    flow = np.array([solution.at(each, points) for each in parts])
    shaped = np.ma.masked_invalid(np.einsum("ijp,jp->ip", turns, flow).reshape(2, len(across), len(up)))
    axes.streamplot(across, up, shaped[0].T, shaped[1].T, color="white", linewidth=0.7, density=1.3, arrowsize=0.7)
    return figure
