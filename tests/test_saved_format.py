"""The schema, and what is said about a file that does not open."""

import errno
import json
import random
import re
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import LINE, ROOT, problem, python, solve
from saved.files import EVERY, FIRST, SECOND, in_todays_format, members, zipped

import cmfn_cli
from cmfn_cli import InputError
from cmfn_cli.model.fields import Function, Patch, Piecewise, Term
from cmfn_cli.results import store
from cmfn_cli.results.saved.parts import BASES, PARTS
from cmfn_cli.results.saved.resume import MESHES
from cmfn_cli.results.saved.shapes import SHAPES
from cmfn_cli.solver.outcome import Stretch
from cmfn_cli.studies.march.record import joined
from cmfn_cli.symbolic.canonical import CONSTANTS, OPERATIONS
from cmfn_cli.symbolic.functions import NUMERIC, RECIPROCALS
from cmfn_cli.trial.form import Form

PAGE = (ROOT / "docs/saved-format.md").read_text()


def keys_in(value):
    if isinstance(value, dict):
        yield from value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from keys_in(item)


def test_every_word_of_the_format_is_documented():
    words = {kind.name for kinds in (PARTS, BASES, SHAPES, MESHES) for kind in kinds.kinds} | {*OPERATIONS, *CONSTANTS}
    for path in EVERY:
        description = members(store.to_bytes(cmfn_cli.load(path)))[0]
        words |= set(keys_in(description | {"metrics": None, "definitions": None}))
    assert words <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", PAGE))))


def test_every_function_has_a_word():
    named = {operation.function for operation in OPERATIONS.values()}
    assert {function.__name__ for function in {*NUMERIC, *RECIPROCALS} - named} == {"gamma"}  # sympy's is saved as ours


RENAMED = """
import hashlib, sys, cmfn_cli
from saved import make
from cmfn_cli.problem.fingerprint import fingerprint, is_fingerprint_of
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results import store
for kind in sys.argv[2:]:
    solution, problem = cmfn_cli.load(f"{sys.argv[1]}/{kind}.cmfn"), read_problem(make.problem(kind))
    assert is_fingerprint_of(solution.fingerprint, problem), kind
    print(hashlib.sha256(store.to_bytes(solution)).hexdigest(), fingerprint(problem))
"""


def test_renaming_classes_and_fields_changes_no_byte(tmp_path):
    shutil.copytree(ROOT / "cmfn_cli", tmp_path / "cmfn_cli", ignore=shutil.ignore_patterns("__pycache__"))
    names = "Where|Exp|Gamma|Atan2|Ball|Implicit|Region|Domain|Names|Spectrum|Piecewise|PlaneTerms|Mesh|richness"
    for path in (tmp_path / "cmfn_cli").rglob("*.py"):
        # A name that opens a string is frozen text, which a rename would leave alone.
        path.write_text(re.sub(rf'(?<!")\b({names})\b', r"Aa\1", path.read_text()))
    kinds = ["cells", "hole", "modes", "stopped_training", "stopped_region"]
    before, after = (
        python(f"import sys; sys.path[:0] = {[str(root), str(ROOT / 'tests')]}{RENAMED}", FIRST, *kinds)
        for root in (ROOT, tmp_path)
    )
    assert before == after


def test_what_is_read_equals_what_was_solved(file):
    solution = solve(LINE, "u'' = -u", "u(0) = 0; u'(1) + u(1) = 2", definitions={"a": "abs(x)*e^x + exp(u') + x*u/3"})
    opened = cmfn_cli.load(file(store.to_bytes(solution), "solution.cmfn"))
    assert (opened.names, opened.domain, opened.vocabulary) == (solution.names, solution.domain, solution.vocabulary)
    np.testing.assert_array_equal(opened.evaluate("a", [0.1, 0.7]), solution.evaluate("a", [0.1, 0.7]))


def test_the_deepest_definitions_open_in_a_new_process(tmp_path):
    definitions = {"a0": "y"} | {f"a{count + 1}": "sin(" * 30 + f"a{count}" + ")" * 30 for count in range(8)}
    mapping = problem({"x": [0, 1], "y": [0, 1]}, "u_x = 1", "u(0, y) = a8", definitions=definitions)
    value = cmfn_cli.solve(mapping, method="newton", out=tmp_path, plots=False)(0.5, 0.5)
    printed = python("import cmfn_cli, sys; print(cmfn_cli.load(sys.argv[1])(0.5, 0.5))", tmp_path, cwd=ROOT)
    assert float(printed) == pytest.approx(value)


def test_thousands_of_windows_take_little_beyond_their_numbers(file):
    solution, count = cmfn_cli.load(FIRST / "stopped_march.cmfn"), 3000
    mesh, stretches = solution.outcome.stretches[0].mesh, []
    for start, coefficients in enumerate(np.random.default_rng(0).random((count, 1, 29))):
        edges = np.array([start, start + 1.0]) / count
        patch = Patch((Function(terms=(Term(Form(), (Piecewise((edges,), coefficients),)),)),))
        stretches.append(Stretch(mesh.with_edges(0, edges), patch, (1e-15,), (1.0,), 1))
    outcome = replace(solution.outcome, fields=joined(0, tuple(stretches)), stretches=tuple(stretches))
    content = store.to_bytes(long := replace(solution, outcome=outcome))
    assert len(content) < 1.3 * count * 29 * 8
    assert cmfn_cli.load(file(content, "solution.cmfn"))(0.7) == long(0.7)


def altered(content, old, new):
    description, numbers = members(content)
    text = json.dumps(description)
    assert old in text
    return zipped(json.loads(text.replace(old, new)), numbers)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"format": 3', '"format": 99', "format 99"),
        ('"legendre_grid"', '"wavelets"', "kind of part 'wavelets'"),
        ('"complex_powers"', '"plane_waves"', "kind of basis 'plane_waves'"),
        ('"ball"', '"torus"', "kind of shape 'torus'"),
        ('"whole"', '"mosaic"', "kind of solution 'mosaic'"),
        ('"power"', '"zeta"', "operation 'zeta'"),
        ('"float64"', '"float128"', "type of array 'float128'"),
    ],
)
def test_what_is_unknown_asks_for_an_upgrade(cmfn, file, old, new, named):
    ran = cmfn("eval", file(altered(in_todays_format("hole"), old, new), "solution.cmfn"))
    assert ran.code == 2
    assert named in ran.err
    assert "Upgrade cmfn" in ran.err
    assert "damaged" not in ran.err


@pytest.mark.parametrize(
    ("old", "new", "refusal"),
    [('"grid"', '"hexagons"', "Upgrade"), ('"resume"', '"gone"', "damaged"), ('"1:', '"9:', "Upgrade")],
)
def test_evaluation_does_without_the_section_for_resuming(file, old, new, refusal):
    path = file(altered(in_todays_format("stopped_march"), old, new), "solution.cmfn")
    assert cmfn_cli.load(path)(1) == pytest.approx(np.cos(1))
    with pytest.raises(InputError, match=refusal):
        store.load(path, to_resume=True)


@pytest.mark.parametrize(
    "damage",
    [lambda whole: whole[: len(whole) // 2], lambda whole: whole[:-900] + b"\1" * 8 + whole[-892:], lambda _: b""],
)
def test_damage_is_reported(cmfn, file, damage):
    file(damage((FIRST / "network.cmfn").read_bytes()), "solution.cmfn")
    ran = cmfn("eval", ".")
    assert ran.code == 2
    assert "damaged" in ran.err


def test_a_flipped_bit_is_damage_or_harmless(file):
    whole, refusals = in_todays_format("modes"), 0
    for position in range(len(whole)):
        flipped = whole[:position] + bytes([whole[position] ^ 1 << position % 8]) + whole[position + 1 :]
        try:
            assert store.to_bytes(cmfn_cli.load(file(flipped, "solution.cmfn"))) == whole
        except InputError as error:
            assert "damaged" in error.cause or "limit" in error.cause
            refusals += 1
    assert refusals > 0.9 * len(whole)


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("kind", ["network", "trained", "corners", "hole_with_time", "solid", "modes", "fit"])
def test_a_wrong_value_anywhere_is_refused_or_can_be_evaluated(file, kind, number):
    assert_survives_wrong_values(file, (FIRST / f"{kind}.cmfn").read_bytes() if number == 1 else in_todays_format(kind))


@pytest.mark.parametrize("kind", ["slit", "stopped_tree"])
def test_a_wrong_value_in_a_tree_is_refused_or_can_be_evaluated(file, kind):
    assert_survives_wrong_values(file, (SECOND / f"{kind}.cmfn").read_bytes())


def assert_survives_wrong_values(file, content):
    description, numbers = members(content)
    choices, everywhere, refusals = random.Random(0), list(places(description)), 0
    for holder, key in choices.sample(everywhere, 100):
        right, holder[key] = holder[key], choices.choice([None, -1, 0, 7, 0.5, "text", [], [0], {}, {"ref": 0}, True])
        try:
            solution = store.load(file(zipped(description, numbers), "solution.cmfn"), to_resume=True)
        except InputError as error:
            assert "damaged" in error.cause or error.remedy == "Upgrade cmfn."
            refusals += 1
        else:
            solution(*np.linspace(*np.transpose(solution.domain.box), 5).T)
        holder[key] = right
    assert refusals > 20


@pytest.mark.parametrize(
    "entry",
    [
        ["sin", ["CODE"]],
        ["symbol", "CODE"],
        ["eval", {"source": "CODE"}],
        ["Function", {"lift": "CODE"}],
        ["array", "O", [1], 0],
    ],
)
def test_opening_format_1_runs_no_code(file, tmp_path, entry):
    description, numbers = members((FIRST / "network.cmfn").read_bytes())
    description["objects"][0] = json.loads(json.dumps(entry).replace("CODE", f"open({str(tmp_path / 'ran')!r}, 'w')"))
    with pytest.raises(InputError, match="damaged"):
        cmfn_cli.load(file(zipped(description, numbers), "solution.cmfn"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("node", [["sin", "CODE"], ["float", "CODE"], ["rational", "CODE", 1], ["coordinate", "CODE"]])
def test_opening_format_2_runs_no_code(file, tmp_path, node):
    description, numbers = members(in_todays_format("network"))
    description["expressions"][0] = json.loads(
        json.dumps(node).replace("CODE", f"open({str(tmp_path / 'ran')!r}, 'w')")
    )
    with pytest.raises(InputError, match="damaged"):
        cmfn_cli.load(file(zipped(description, numbers), "solution.cmfn"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("operation", "operands", "count"), [("power", 2, 60), ("sin", 1, 5000)])
def test_vast_expressions_are_refused(file, operation, operands, count):
    description, numbers = members(in_todays_format("modes"))
    nodes = description["expressions"]
    nodes.append(["rational", 9, 1])
    for _ in range(count):
        nodes.append([operation, *[len(nodes) - 1] * operands])
    with pytest.raises(InputError, match="larger expression"):
        cmfn_cli.load(file(zipped(description, numbers), "solution.cmfn"))


@pytest.mark.parametrize(
    ("owner", "name", "error", "said"),
    [
        (store, "rebuild", ModuleNotFoundError("No module named 'mpmath'"), "cannot be imported: No module named"),
        (store, "rebuild", KeyError("lift"), "a bug in cmfn"),
        (store, "rebuild", ValueError("shapes differ"), "a bug in cmfn"),
        (zipfile.ZipFile, "read", MemoryError(), "not enough memory"),
        (zipfile.ZipFile, "read", OSError(errno.EIO, "Input/output error"), "Input/output error"),
        (zipfile, "ZipFile", PermissionError(errno.EACCES, "Permission denied"), "no permission"),
        (type(FIRST), "is_file", PermissionError(errno.EACCES, "Permission denied"), "no permission"),
    ],
)
def test_a_sound_file_is_never_blamed(cmfn, monkeypatch, owner, name, error, said):
    def fail(*_):
        raise error

    with monkeypatch.context() as patched:
        patched.setattr(owner, name, fail)
        ran = cmfn("eval", FIRST / "modes.cmfn")
    assert ran.code == 2
    assert said in ran.err
    assert not re.search("(?i)damaged|delete|traceback", ran.err)


def test_another_kind_of_file_is_not_called_damaged(cmfn, file):
    ran = cmfn("eval", file("{}", "metrics.json"))
    assert "not a saved solution" in ran.err
    assert "delete" not in ran.err.lower()
