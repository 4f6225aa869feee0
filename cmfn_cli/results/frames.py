"""A solution in time, as frames on one scale: for an animation, and for the report's slider."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from cmfn_cli.results.canvas import INK, Quantity, colours, new_figure, plain, tidy
from cmfn_cli.results.scene import Scene

_FRAMES, _MOST_PANELS = 17, 3
_POINTS, _DOTS_PER_INCH = 110, 80
_MILLISECONDS = 180  # of a frame

Update = Callable[[int], None]


class Frame(NamedTuple):
    label: str
    image: Image.Image

    def png(self) -> bytes:
        self.image.save(buffer := io.BytesIO(), "png")
        return buffer.getvalue()


def _profile(scene: Scene, axes: Any, label: str, quantity: Quantity, places: list[dict[int, float]]) -> Update:
    canvas = scene.over(axis := scene.space[0])
    positions = canvas.line(places[0])[:, axis]
    values = np.array([quantity(canvas.line(place)) for place in places])
    axes.plot(positions, values.T, color="#d8dee6", linewidth=0.8)
    (line,) = axes.plot(positions, values[0], color=INK, linewidth=2)
    tidy(axes, scene.names[axis], label)
    return lambda index: line.set_ydata(values[index])


def _map(scene: Scene, axes: Any, label: str, quantity: Quantity, places: list[dict[int, float]]) -> Update:
    canvas = scene.over(*scene.space[:2])
    maps = [canvas.sampled(quantity, place, _POINTS) for place in places]
    known = np.concatenate([[], *(values[np.isfinite(values)] for *_, values in maps)])
    style = colours(known, np.ones(len(known)), False) if len(known) else colours(np.zeros(1), np.ones(1), False)
    low, high = style["levels"][[0, -1]]
    artist = axes.pcolormesh(
        *canvas.shaped(*maps[0][:2]), maps[0][2], shading="gouraud", cmap=style["cmap"], vmin=low, vmax=high
    )
    canvas.frame(axes, [artist])
    axes.set_title(plain(label), fontsize=10)
    axes.figure.colorbar(artist, ax=axes, shrink=0.9)
    return lambda index: artist.set_array(np.ma.masked_invalid(maps[index][2]))


def frames(scene: Scene) -> list[Frame]:
    """Empty unless both space and time are free. Of a solid, the slice through its middle."""
    if not scene.space or not scene.times:
        return []
    axis, shown = scene.times[0], scene.quantities[:_MOST_PANELS]
    places = [scene.place(*scene.space[:2]) | {axis: float(time)} for time in np.linspace(*scene.solved(axis), _FRAMES)]
    labels = [f"{scene.names[axis]} = {place[axis]:.4g}" for place in places]
    figure, (row,) = new_figure(1, len(shown), f"{scene.title}, {labels[-1]}", 4.8, 3.8)
    panel = _map if scene.space[1:] else _profile
    updates = [panel(scene, axes, *each, places) for axes, each in zip(row, shown, strict=True)]
    figure.set_dpi(_DOTS_PER_INCH)
    raster, found = FigureCanvasAgg(figure), []
    for index, label in enumerate(labels):
        for update in updates:
            update(index)
        figure.suptitle(plain(f"{scene.title}, {label}"), fontsize=12)
        with warnings.catch_warnings(action="ignore"):  # of glyphs that the font lacks
            raster.draw()
        figure.set_layout_engine("none")  # or the panels would shift with the title
        image = Image.fromarray(np.array(raster.buffer_rgba())[:, :, :3])
        found.append(Frame(label, image.quantize(method=Image.Quantize.FASTOCTREE)))
    return found


def gif(shown: Sequence[Frame]) -> bytes:
    first, *others = (each.image for each in shown)
    first.save(buffer := io.BytesIO(), "gif", save_all=True, append_images=others, duration=_MILLISECONDS, loop=0)
    return buffer.getvalue()
