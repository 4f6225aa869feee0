"""A solution in other programs' formats."""

import io
import math
import re
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from cmfn_cli.arrays import Array, grid
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.geometry.shapes import Slit
from cmfn_cli.model.fields import Patch
from cmfn_cli.problem.definition import Domain
from cmfn_cli.results import files, tabulate
from cmfn_cli.results.cuts import Cut
from cmfn_cli.results.standalone.script import standalone
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.symbols import Expr, number

SUFFIXES = (".csv", ".npz", ".vtu", ".pvd", ".py", ".pt2")
_TIMES = 21
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


@dataclass(frozen=True)
class _Table:
    """What is asked for."""

    solution: Solution
    grid_text: str | None
    mode: int | None
    expressions: list[tuple[str, Expr]]

    def on(self, cut: Cut) -> tuple[tuple[int, ...], Array, dict[str, Array]]:
        """The grid's shape, its points, and the columns."""
        solution = self.solution
        points = tabulate.grid_points(self.solution, self.grid_text, cut)
        counts = tuple(
            count for axis, count in enumerate(tabulate.grid_counts(solution, self.grid_text, cut)) if axis not in cut
        )
        further = tabulate.real_columns((text, solution.at(each, points, self.mode)) for text, each in self.expressions)
        columns = tabulate.values(solution, points, self.mode, every_mode=True) | dict(further)
        return counts if math.prod(counts) == len(points) else (len(points),), points, columns


def export(
    solution: Solution,
    path: Path,
    grid_text: str | None = None,
    mode: int | None = None,
    texts: Sequence[str] = (),
    cut: Cut | None = None,
) -> None:
    suffix, cut = path.suffix.lower(), cut or {}
    if suffix not in SUFFIXES:
        raise InputError(f"'{path.suffix}' is not a format to export to", Place(str(path)), suggest("", SUFFIXES))
    if suffix in (".py", ".pt2") and (texts or cut):
        raise InputError(f"a {suffix} file holds the whole solution", Place(str(path)), "Leave out --expr and --at.")
    files.check_writable(path.parent, [path.name])
    solution.fields(mode)
    table = _Table(solution, grid_text, mode, solution.read_all(texts, "--expr"))
    if suffix == ".pvd":
        files.publish(path.parent, _series(table, cut, path), stale=re.escape(path.stem) + r"_[0-9]{4}\.vtu")
    elif suffix in (".py", ".pt2"):
        whole = standalone(solution, mode).encode() if suffix == ".py" else _program(solution, mode)
        files.publish(path.parent, {path.name: whole})
    elif suffix == ".vtu":
        files.publish(path.parent, {path.name: _vtu(solution, *table.on(cut), _spatial(solution, cut))})
    else:
        files.publish(path.parent, {path.name: (_csv if suffix == ".csv" else _npz)(solution, *table.on(cut))})


def _program(solution: Solution, mode: int | None) -> bytes:
    from cmfn_cli.training.program import exported, is_one_network

    fields = solution.fields(mode)[0]
    if not (isinstance(fields, Patch) and is_one_network(fields) and solution.view.is_plain):
        cause = "a .pt2 file needs a solution that is one network, with real values on a finite domain"
        raise InputError(cause, Place("--to"), "Solve with --method network, or export to .py.")
    return exported(fields.functions[: len(solution.unknowns)], solution.domain.box)


def _spatial(solution: Solution, cut: Cut) -> list[int]:
    """The axes that a mesh's points are given along. A cut through space keeps its place there."""
    every = range(len(solution.coordinates))
    space = solution.domain.space
    kept = [axis for axis in every if axis not in cut or axis in space]
    return kept if len(kept) <= 3 else [axis for axis in every if axis not in cut]


def _series(table: _Table, cut: Cut, path: Path) -> dict[str, bytes]:
    """A mesh for each time, and ParaView's list of them. `--grid` counts the times too."""
    solution = table.solution
    if not (times := [k for k in range(len(solution.coordinates)) if k not in solution.domain.space and k not in cut]):
        raise InputError("a time series needs both space and time", Place("--to"), "Export to .vtu.")
    counts = tabulate.grid_counts(solution, table.grid_text, cut)
    others = [count for axis, count in enumerate(counts) if axis not in (*cut, times[0])]
    table = replace(table, grid_text=table.grid_text and ",".join(map(str, others)))
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    listed, made = ElementTree.SubElement(root, "Collection"), {}
    instants = np.linspace(*solution.window[times[0]], counts[times[0]] if table.grid_text else _TIMES)
    for index, time in enumerate(instants.tolist()):
        at = cut | {times[0]: number(time)}
        name = f"{path.stem}_{index:04}.vtu"
        made[name] = _vtu(solution, *table.on(at), _spatial(solution, at))
        ElementTree.SubElement(listed, "DataSet", timestep=repr(time), file=name)
    return made | {path.name: ElementTree.tostring(root, "utf-8", xml_declaration=True)}


def _csv(solution: Solution, _: tuple[int, ...], points: Array, columns: dict[str, Array]) -> bytes:
    return "".join(tabulate.csv_chunks(solution.coordinates, points, columns)).encode()


def _npz(solution: Solution, counts: tuple[int, ...], points: Array, columns: dict[str, Array]) -> bytes:
    """Every array has the grid's shape. np.savez is not used, since it would misread a name such as `file`."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, values in (dict(zip(solution.coordinates, points.T, strict=True)) | columns).items():
            with archive.open(f"{name.replace('/', '∕')}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values.reshape(counts))
    return buffer.getvalue()


def _on_slits(domain: Domain, corners: Array) -> Array:
    """Which cells meet a slit. They would blend the values of its two sides."""
    slits = [shape for shape in domain.region.shapes if isinstance(shape, Slit)] if domain.region else []
    if not domain.region or not slits:
        return np.zeros(len(corners), dtype=bool)
    import shapely

    plane = corners[:, :, domain.space]
    lines = shapely.MultiLineString([slit.vertices for slit in slits])
    return shapely.dwithin(shapely.box(*plane.min(axis=1).T, *plane.max(axis=1).T), lines, 1e-9 * domain.region.size)


def _harmless(name: str) -> str:
    """meshio writes names into XML as they are."""
    return name.translate(str.maketrans({"<": "‹", ">": "›", "&": "+", '"': "″"}))


def _vtu(
    solution: Solution, counts: tuple[int, ...], points: Array, columns: dict[str, Array], axes: list[int]
) -> bytes:
    """The grid's cells that lie wholly in the domain."""
    try:
        import meshio
    except ImportError:
        raise InputError("VTU export needs meshio", Place("--to"), "Install cmfn-cli with its 'vtk' extra.") from None
    if not 0 < (dimensions := len(counts)) <= len(axes) <= 3:
        remedy = "Hold some with --at, or export to .pvd, .npz or .csv."
        raise InputError("a VTU file holds at most three coordinates, and at least one", Place("--to"), remedy)
    origins = grid([np.arange(count - 1) for count in counts])
    cells = np.ravel_multi_index(
        tuple(np.moveaxis(origins[:, None] + _CORNERS[: 2**dimensions, :dimensions], -1, 0)), counts
    )
    cells = cells[solution.domain.contains(points)[cells].all(axis=1)]
    cells = cells[~_on_slits(solution.domain, points[cells])]
    if not len(cells):
        raise InputError("no cell of the grid lies in the domain", Place("--grid"), "Use more points.")
    used, renumbered = np.unique(cells, return_inverse=True)
    kind = ("line", "quad", "hexahedron")[dimensions - 1]
    data = {_harmless(name): values[used] for name, values in columns.items()}
    mesh = meshio.Mesh(
        np.pad(solution.domain.directions.in_true_shape(points[used])[:, axes], ((0, 0), (0, 3 - len(axes)))),
        [(kind, renumbered.reshape(cells.shape))],
        data,
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(Path(folder) / "mesh.vtu")
        return (Path(folder) / "mesh.vtu").read_bytes()
