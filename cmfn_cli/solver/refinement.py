"""The first mesh for a task, and the next: higher degree while that pays, then smaller cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from cmfn_cli.arrays import Array, Box, lengths
from cmfn_cli.geometry.sampling import extent
from cmfn_cli.model.fields import Fields, Patch, Piecewise, cell_labels
from cmfn_cli.solver import seeds
from cmfn_cli.solver.mesh import Mesh
from cmfn_cli.solver.spaces import is_gridded
from cmfn_cli.solver.task import Task, breaks
from cmfn_cli.solver.unseen import Witness
from cmfn_cli.spaces import axis as cells
from cmfn_cli.symbolic.symbols import Pins

_MOST_INTERVALS = 3000
_MOST_WITNESSES = {1: 200, 2: 12}  # features cut toward in one round, by dimension
_LARGE_MESH = 8e6  # matrix entries


@dataclass(frozen=True)
class Degrees:
    first: int  # on a single cell
    highest: int
    split: int  # on several cells


def degrees_for(task: Task) -> Degrees:
    problem, domain = task.problem, task.trial.domain
    dimensions, system = len(problem.box), len(problem.equations) > 1
    if not is_gridded(task):
        table = Degrees(8, 22, 0)
    elif domain.region:
        plane = len(domain.space) == 2
        steady = Degrees(12, 30 if system else 42, 12) if plane else Degrees(7, 19, 0)
        table = steady if dimensions == len(domain.space) else Degrees(10, 26, 0) if plane else Degrees(5, 11, 0)
    elif dimensions == 1:
        table = Degrees(20, 20, 20) if task.marched is None else Degrees(28, 28, 28)
    elif dimensions == 2:
        table = Degrees(12, 24, 6 if problem.settings.tolerance > 1e-5 else 8) if system else Degrees(14, 28, 12)
    else:
        table = Degrees(7, 14, 5) if system else Degrees(8, 19, 6)
    extra = 2 * max(int(problem.orders.max()) - 2, 0)
    return Degrees(
        table.first + extra // 2, table.highest + extra, table.split and table.split + extra // (1 + (dimensions > 1))
    )


def solving_box(task: Task) -> Box:
    domain = task.trial.domain
    tight = dict(zip(domain.space, extent(domain.region), strict=True)) if domain.region else {}
    return tuple(tight.get(axis, ends) for axis, ends in enumerate(domain.box))


def with_degree(task: Task, edges: tuple[Array, ...], degree: int, richness: int = 0) -> Mesh:
    """On a region, the coordinates outside it keep a low degree; there the cost is in space."""
    domain = task.trial.domain
    other = min(degree, 7 if task.marched is not None else degree * 2 // 3) if domain.region else degree
    return Mesh(
        edges, tuple(degree if axis in domain.space else other for axis in range(len(edges))), max(richness, degree)
    )


def first_mesh(task: Task, start: Fields, known: Sequence[seeds.Seed] = ()) -> Mesh:
    degrees, box = degrees_for(task), solving_box(task)
    if not degrees.split:
        return with_degree(task, tuple(np.array(ends) for ends in box), degrees.first)
    found = [*known, *seeds.layers(task, start), *seeds.junctions(task.problem)]
    fixed = breaks(task.problem)
    phases, most = seeds.radians(task, start), {1: 1000, 2: 10}.get(len(box), 2)
    counts = np.where(phases > 1.6 * degrees.first, np.minimum(phases / (0.9 * degrees.split) + 1, most), 1).astype(int)
    edges = tuple(
        cells.graded(
            ends, _with_even_cuts(fixed[axis], ends, counts[axis]), [seed[1:] for seed in found if seed[0] == axis]
        )
        for axis, ends in enumerate(box)
    )
    if (
        task.trial.domain.region
        and not task.problem.domain.region
        and not any(map(len, breaks(replace(task.problem, conditions=()))))
    ):
        edges = edges if found else tuple(np.array(ends) for ends in box)  # singular terms take the data's jumps
    single = all(len(axis) == 2 for index, axis in enumerate(edges) if index != task.marched)
    return with_degree(task, edges, degrees.first if single else degrees.split)


def _with_even_cuts(fixed: tuple[float, ...], ends: tuple[float, float], count: int) -> list[float]:
    stops = [ends[0], *(position for position in fixed if ends[0] < position < ends[1]), ends[1]]
    parts = (
        np.linspace(low, high, 2 + int(0.999 * count * (high - low) / np.ptp(ends))) for low, high in pairwise(stops)
    )
    return [position for part in parts for position in part[1:]]


def tails(patch: Patch, mesh: Mesh, scales: Array, pins: list[Pins]) -> list[Array]:
    """For each axis and cell, how much a finer solution has beyond the mesh's degree, relative to its size."""
    dimensions = len(mesh.edges)
    squares = [np.zeros(mesh.shape) for _ in range(dimensions)]
    volume = np.ones(())
    for edges, length in zip(mesh.edges, lengths(mesh.box), strict=True):
        volume = np.multiply.outer(volume, np.diff(edges) / length)
    for place in pins:  # an error at a pinned point shifts the unknown everywhere
        volume.flat[cell_labels(mesh.edges, np.array([[value for _, value in place]]))] = 1
    for function, scale in zip(patch.functions, scales, strict=True):
        part = function.terms[0].parts[0]
        assert isinstance(part, Piecewise)
        energy = np.minimum(np.abs(part.coefficients / scale), 1e100) ** 2
        for axis, degree in enumerate(part.degrees):
            energy = energy / (2 * np.arange(degree + 1) + 1).reshape(-1, *[1] * (dimensions - 1 - axis))
        for axis, degree in enumerate(mesh.degrees):
            high = np.take(energy, range(degree, part.degrees[axis] + 1), axis=dimensions + axis)
            squares[axis] += high.sum(axis=tuple(range(dimensions, 2 * dimensions))) * volume
    return [np.sqrt(each) for each in squares]


def indicators(task: Task, mesh: Mesh, finer: Patch, scales: Array, roughness: Array) -> list[Array]:
    """For each axis, the error to be blamed on each interval."""
    dimensions = len(mesh.edges)
    if task.trial.domain.region:  # outside the region a series means nothing, so only the residual can tell
        by_cell = [roughness * (axis in task.trial.domain.space) for axis in range(dimensions)]
    else:
        by_cell = tails(finer, mesh, scales, [pin.places[0] for pin in task.trial.pins])
        total = np.maximum(sum(by_cell), 1e-300)
        by_cell = [tail + roughness * np.maximum(tail / total, total < 1e-2 * roughness) for tail in by_cell]
    return [
        np.sqrt((each**2).sum(axis=tuple(np.delete(np.arange(dimensions), axis)))) for axis, each in enumerate(by_cell)
    ]


def refined(task: Task, mesh: Mesh, blame: list[Array], kept: float) -> Mesh | None:
    """`kept` is the share of the residual that a higher degree left."""
    degrees, degree, region = degrees_for(task), max(mesh.degrees), task.trial.domain.region
    # On a region, symmetry can leave a step in degree without effect.
    pays = (
        (kept < 0.2 or (degree < 15 and len(task.trial.holes) < 3) if region else kept < 0.15)
        or not degrees.split
        or len(mesh.box) == 3
    )
    if mesh.cells == 1 and degree < degrees.highest and pays:
        return with_degree(task, mesh.edges, min(int(degree * 1.35) + 1, degrees.highest))
    if not degrees.split:
        return None
    # Cells of lower degree must be small enough to do what the single one did.
    halvings = 0 if mesh.cells > 1 else 1 + (degree > 1.9 * degrees.split and not region)
    worst, hot = max(each.max() for each in blame), breaks(task.problem)
    edges = []
    for axis, (old, each) in enumerate(zip(mesh.edges, blame, strict=True)):
        new = cells.split(old, each / max(worst, 1e-300), hot[axis])
        if halvings:
            new = np.linspace(
                old[0], old[-1], 1 + (halvings + 1 if len(new) > 2 else 1 + (degree > 1.5 * degrees.split))
            )
        edges.append(new)
    if sum(map(len, edges)) == sum(map(len, mesh.edges)) or max(map(len, edges)) > _MOST_INTERVALS:
        return None
    degree = degrees.split if mesh.cells == 1 else degree
    return _affordable(task, with_degree(task, tuple(edges), degree, min(mesh.richness, 24)))


def cut_at(task: Task, mesh: Mesh, witnesses: list[Witness]) -> Mesh | None:
    """The mesh graded toward what its points missed; None if that adds no cell."""
    degrees = degrees_for(task)
    found = seeds.at_witnesses(witnesses, _MOST_WITNESSES.get(len(mesh.box), 2))
    edges = tuple(
        cells.gradual(cells.graded(ends, list(old), [seed[1:] for seed in found if seed[0] == axis]))
        for axis, (ends, old) in enumerate(zip(mesh.box, mesh.edges, strict=True))
    )
    if not degrees.split or not sum(map(len, mesh.edges)) < sum(map(len, edges)) <= _MOST_INTERVALS:
        return None
    degree = degrees.split if mesh.cells == 1 else max(mesh.degrees)
    return _affordable(task, with_degree(task, edges, degree, min(mesh.richness, 24)))


def _affordable(task: Task, mesh: Mesh) -> Mesh:
    """A large mesh drops to the degree that the tolerance needs."""
    per_cell = len(task.unknowns) * np.prod(np.array(mesh.finer().degrees) + 1.0)
    needed = max(6, round(2 - np.log10(task.problem.settings.tolerance))) + max(int(task.problem.orders.max()) - 2, 0)
    if mesh.cells * per_cell**2 < _LARGE_MESH or needed >= max(mesh.degrees):
        return mesh
    return with_degree(task, mesh.edges, needed, mesh.richness)


def halved(task: Task, mesh: Mesh) -> Mesh | None:
    """More of everything, for when nothing says where it is needed."""
    return refined(task, mesh, [np.ones(count) for count in mesh.shape], 0.0)
