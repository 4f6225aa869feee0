"""What only `--resume` needs, and each kind of mesh. Evaluation does without all of it."""

from dataclasses import replace

from cmfn_cli.model.fields import Patch
from cmfn_cli.results.saved.entries import Entry, Json, Kind, Kinds, Writer, real
from cmfn_cli.results.saved.functions import PatchList, read_patches
from cmfn_cli.results.saved.parts import read_tree, write_tree
from cmfn_cli.solver.outcome import Outcome, Stretch
from cmfn_cli.spaces.interface import Layout
from cmfn_cli.spaces.mesh import Mesh
from cmfn_cli.spaces.tree.mesh import TreeMesh


def _write_grid(mesh: Mesh, out: Writer) -> Json:
    edges = [out.array(axis) for axis in mesh.edges]
    return {"edges": edges, "degrees": mesh.degrees, "singular_degree": mesh.richness}


def _read_grid(entry: Entry, dimensions: int) -> Mesh:
    edges = tuple(item.edges() for item in entry["edges"].items(dimensions))
    degrees = tuple(item.integer() for item in entry["degrees"].items(dimensions))
    return Mesh(edges, degrees, entry["singular_degree"].integer())


def _write_tree_mesh(mesh: TreeMesh, out: Writer) -> Json:
    return {"box": mesh.box, "tree": write_tree(mesh.tree, out), "degrees": out.array(mesh.degrees)}


def _read_tree_mesh(entry: Entry, dimensions: int) -> TreeMesh:
    tree = read_tree(entry["tree"], dimensions)
    return TreeMesh(entry["box"].box(dimensions), tree, entry["degrees"].array((len(tree.axes) + 1) // 2, of="int64"))


MESHES = Kinds[Layout](
    "mesh", Kind("grid", Mesh, _write_grid, _read_grid), Kind("tree", TreeMesh, _write_tree_mesh, _read_tree_mesh)
)


def _write_step(stretch: Stretch, patches: PatchList, out: Writer) -> Json:
    return {
        "mesh": MESHES.write(stretch.mesh, out),
        "patch": patches.add(stretch.patch),
        "errors": [real(error) for error in stretch.errors],
        "sizes": [real(size) for size in stretch.sizes],
        "direction": stretch.direction,
    }


def _read_step(entry: Entry, dimensions: int, patches: list[Patch]) -> Stretch:
    mesh = MESHES.read(entry["mesh"], dimensions)
    patch = entry["patch"].pick(patches)
    direction = entry["direction"].integer(-1, 1)
    errors = entry["errors"].reals()
    entry.require(len(errors) == len(patch.functions) or not (errors or direction), "lacks an unknown's error")
    return Stretch(mesh, patch, errors, entry["sizes"].reals(len(errors)), direction)


def write_resume(outcome: Outcome, patches: PatchList, out: Writer) -> Json:
    return {
        "trial_function": outcome.trial,
        "steps": [_write_step(stretch, patches, out) for stretch in outcome.stretches],
        "shadows": [patches.add(shadow) for shadow in outcome.shadows],
        "warnings": outcome.warnings,
        "patches": patches.take(),
    }


def read_resume(entry: Entry, outcome: Outcome, dimensions: int, unknowns: int, patches: list[Patch]) -> Outcome:
    """The outcome, with what it takes to go on from it."""
    patches = patches + read_patches(entry["patches"], dimensions, unknowns)
    return replace(
        outcome,
        trial=entry["trial_function"].integer(),
        stretches=tuple(_read_step(item, dimensions, patches) for item in entry["steps"].items()),
        shadows=tuple(item.pick(patches) for item in entry["shadows"].items()),
        warnings=entry["warnings"].texts(),
    )
