"""The manual's files, commands and programs, run in the order that a reader meets them."""

import re
import shlex

import pytest
from helpers import ROOT, python

from cmfn_cli import limits
from cmfn_cli.problem.reader import read_problem

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(yaml|csv|sh|python) ?(\S*)\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(cmfn, file, tmp_path, page):
    program = ""
    for language, name, text in blocks(page):
        if language == "python":
            program += text
        elif language == "sh":
            for command in (shlex.split(line, comments=True) for line in text.splitlines()):
                if command[0] == "cmfn":
                    ran = cmfn(*command[1:])
                    assert ran.code == 0, ran.err
                elif command[0] == "make":
                    assert f"\n{command[1]}:" in (ROOT / "Makefile").read_text()
        else:
            path = file(text, name or "case.yaml")
            assert language == "csv" or not read_problem(path).warnings
    python(program, cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text())):
        path = page.parent / target if target else page
        assert path.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace(",", "")


def test_the_statuses_explained_are_those_of_the_code():
    source = "".join(path.read_text() for path in (ROOT / "cmfn_cli").rglob("*.py"))
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/troubleshooting.md").read_text())
    assert set(re.findall(r'Fault\(\s*"(\w+)"', source)) == set(re.findall(r"`(\w+)`", "".join(rows)))


def test_the_architecture_names_every_folder_and_only_files_that_exist():
    text, package = (ROOT / "docs/architecture.md").read_text(), ROOT / "cmfn_cli"
    assert [path for path in package.glob("*/__init__.py") if f"`{path.parent.name}/`" not in text] == []
    files = [*package.rglob("*.py"), *(ROOT / "tests").rglob("*.py")]
    assert [name for name in re.findall(r"`([\w/]+\.py)`", text) if not any(f.match(name) for f in files)] == []


def test_every_limit_is_stated():
    stated = (
        (ROOT / "docs/format.md")
        .read_text()
        .split("## Limits")[1]
        .split("\n## ")[0]
        .replace(" MB", ",000,000")
        .replace(" GB", ",000,000,000")
    )
    assert {f"{value:,}" for name, value in vars(limits).items() if name.isupper()} <= set(
        re.findall(r"\d+(?:,\d{3})*", stated)
    )


def test_the_gallery_lists_every_example():
    text = (ROOT / "docs/gallery.md").read_text()
    assert [path.stem for path in (ROOT / "problems").glob("*.yaml") if f"`{path.stem}`" not in text] == []
