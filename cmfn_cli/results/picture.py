"""One picture of a saved solution, in the format that its file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.results import files
from cmfn_cli.results.canvas import rendered
from cmfn_cli.results.cuts import Cut, held_values
from cmfn_cli.results.frames import frames, gif
from cmfn_cli.results.scene import Scene
from cmfn_cli.results.views import solution_figure, streamlines
from cmfn_cli.studies.solution import Solution

SUFFIXES = (".png", ".svg", ".pdf", ".gif")


def scene_of(solution: Solution, texts: Sequence[str], cut: Cut, mode: int | None) -> Scene:
    if (held := held_values(cut)) is None:
        raise InputError(
            "a picture's cut must hold each coordinate at a number", Place("--at"), "Use eval for an oblique one."
        )
    for axis, value in held.items():
        if not solution.domain.box[axis][0] <= value <= solution.domain.box[axis][1]:
            raise InputError(f"{solution.coordinates[axis]} = {value:.12g} is outside the domain", Place("--at"))
    return Scene(solution, solution.read_all(texts, "--expr"), held, mode)


def figure_of(scene: Scene) -> Figure:
    with np.errstate(all="ignore"):
        return streamlines(scene) or solution_figure(scene)


def draw(scene: Scene, path: Path) -> None:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(f"'{path.suffix}' is not a format to plot to", Place(str(path)), suggest("", SUFFIXES))
    files.check_writable(path.parent, [path.name])
    if suffix != ".gif":
        files.publish(path.parent, {path.name: rendered(figure_of(scene), suffix[1:])})
        return
    with np.errstate(all="ignore"):
        if not (shown := frames(scene)):
            raise InputError("an animation needs both space and time", Place(str(path)), "Plot to .png, .svg or .pdf.")
    files.publish(path.parent, {path.name: gif(shown)})
