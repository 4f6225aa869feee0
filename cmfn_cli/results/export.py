"""A solution in other programs' formats."""

import io
import math
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from cmfn_cli.arrays import Array, grid
from cmfn_cli.errors import InputError, Place, suggest
from cmfn_cli.geometry.shapes import Slit
from cmfn_cli.problem.definition import Domain
from cmfn_cli.results import files, tabulate
from cmfn_cli.results.standalone.script import standalone
from cmfn_cli.studies.solution import Solution

SUFFIXES = (".csv", ".npz", ".vtu", ".py")
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def export(solution: Solution, path: Path, grid_text: str | None = None, mode: int | None = None) -> None:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"'{path.suffix}' is not a format to export to", Place(str(path)), suggest("", SUFFIXES))
    files.check_writable(path.parent, [path.name])
    solution.fields(mode)
    if suffix == ".py":
        content = standalone(solution, mode).encode()
    else:
        counts, points = tabulate.grid_counts(solution, grid_text), tabulate.grid_points(solution, grid_text)
        counts = counts if math.prod(counts) == len(points) else (len(points),)
        columns = tabulate.values(solution, points, mode, every_mode=True)
        content = {".csv": _csv, ".npz": _npz, ".vtu": _vtu}[suffix](solution, counts, points, columns)
    files.publish(path.parent, {path.name: content})


def _csv(solution: Solution, _: tuple[int, ...], points: Array, columns: dict[str, Array]) -> bytes:
    return "".join(tabulate.csv_chunks(solution.coordinates, points, columns)).encode()


def _npz(solution: Solution, counts: tuple[int, ...], points: Array, columns: dict[str, Array]) -> bytes:
    """Every array has the grid's shape. np.savez is not used, since it would misread a name such as `file`."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, values in (dict(zip(solution.coordinates, points.T, strict=True)) | columns).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values.reshape(counts))
    return buffer.getvalue()


def _on_slits(domain: Domain, corners: Array) -> Array:
    """Which cells meet a slit. They would blend the values of its two sides."""
    slits = [shape for shape in domain.region.shapes if isinstance(shape, Slit)] if domain.region else []
    if not domain.region or not slits:
        return np.zeros(len(corners), dtype=bool)
    import shapely

    plane, lines = corners[:, :, domain.space], shapely.MultiLineString([slit.vertices for slit in slits])
    return shapely.dwithin(shapely.box(*plane.min(axis=1).T, *plane.max(axis=1).T), lines, 1e-9 * domain.region.size)


def _vtu(solution: Solution, counts: tuple[int, ...], points: Array, columns: dict[str, Array]) -> bytes:
    """The grid's cells that lie wholly in the domain."""
    try:
        import meshio
    except ImportError:
        raise InputError("VTU export needs meshio", Place("--to"), "Install cmfn-cli with its 'vtk' extra.") from None
    dimensions = len(solution.coordinates)
    if dimensions > 3:
        raise InputError("a VTU file holds at most three coordinates", Place("--to"), "Export to .npz or .csv.")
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
    data = {name: values[used] for name, values in columns.items()}
    mesh = meshio.Mesh(
        np.pad(solution.domain.directions.in_true_shape(points[used]), ((0, 0), (0, 3 - dimensions))),
        [(kind, renumbered.reshape(cells.shape))],
        data,
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh.write(Path(folder) / "mesh.vtu")
        return (Path(folder) / "mesh.vtu").read_bytes()
