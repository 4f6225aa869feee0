"""What each picture shows, read from its figure; and the report, in a browser."""

import io
import re
import shutil
import subprocess
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from helpers import LINE, PROBLEMS, SQUARE, disk, problem, solve
from PIL import Image
from saved.files import EVERY, label

import cmfn_cli
from cmfn_cli.results.canvas import png

ROD = problem(
    {"x": [0, 0.1], "t": [0, 600]},
    "T_t = a*T_xx",
    "T(x, 0) = 800; T(0, t) = 20; T_x(0.1, t) = 0",
    "T",
    parameters={"a": 1.25e-5},
    quantities={"average": "mean(T)", "far": "T(0.1, 600)"},
)
WALLS = "u = 0 on boundary"


def panels(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    cmfn_cli.solve(ROD, out=(folder := tmp_path_factory.mktemp("rod")), tolerance=1e-4)
    return folder


def test_a_rod_in_time_has_profiles_beside_its_map(rod):
    solution = cmfn_cli.load(rod)
    heat_map, profiles = panels(solution.plot())
    assert (heat_map.get_xlabel(), heat_map.get_ylabel()) == ("x", "t")
    assert legend(profiles) == ["0", "120", "240", "360", "480", "600"]
    x, shown = profiles.lines[-1].get_data()
    np.testing.assert_allclose(shown, solution(x, 600))


def test_a_clash_at_the_start_does_not_blacken_the_residual(rod):
    for name in ("residual", "cells"):
        pixels = np.array(Image.open(rod / f"{name}.png").convert("L"))
        assert (pixels[150:400, 150:500] < 15).mean() < 0.3


def test_a_system_has_overlaid_curves_and_a_phase_plane():
    solution = solve({"t": [0, 7]}, "p' = q; q' = -p", "p(0) = 1; q(0) = 0", "p, q")
    curves, plane = panels(solution.plot())
    assert legend(curves) == ["p", "q"]
    np.testing.assert_allclose(np.hypot(*plane.lines[0].get_data()), 1)


def test_a_round_hole_is_drawn_round():
    shapes = {"hole": disk(0.2, 1, 0.5)}
    conditions = "u = 1 on hole; u = 0 on box"
    solution = solve(
        {"x": [0, 4], "y": [0, 1]}, "laplacian(u) = 0", conditions, shapes=shapes, region="box - hole", tolerance=1e-3
    )
    png(figure := solution.plot())
    across, up = np.diff(panels(figure)[0].transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert across == pytest.approx(up)


def test_a_flow_has_streamlines_along_its_velocity():
    conditions = "a = y on boundary; b = -x on boundary; p(0, 0) = 0"
    solution = solve(SQUARE, "laplacian(a) = p_x; laplacian(b) = p_y; a_x + b_y = 0", conditions, "p, a, b")
    lines = panels(solution.plot())[0].collections[-1].get_segments()
    assert len(lines) > 10
    assert max(np.ptp(np.hypot(*line.T)) for line in lines) < 0.02


def test_a_solid_has_three_slices_and_a_cut_has_one():
    solution = solve(SQUARE | {"z": [0, 2]}, "laplacian(u) = 0", "u = x*y + z on boundary")
    assert [axes.get_title() for axes in panels(solution.plot())] == ["u at z = 1", "u at y = 0.5", "u at x = 0.5"]
    (axes,) = panels(solution.plot("u_x + u", at={"y": 0.25, "z": 2}))
    x, shown = axes.lines[0].get_data()
    np.testing.assert_allclose(shown, 2.25 + x / 4)


def test_a_family_has_a_panel_for_each_parameter():
    solution = solve(LINE | {"a": [1, 2], "b": [0, 4]}, "u_xx = a", "u = b at x = 0; u = 0 at x = 1")
    first, second = panels(solution.plot())
    assert (legend(first)[-1], legend(second)[-1]) == ("2", "4")
    assert [line.get_ydata()[0] for line in second.lines] == pytest.approx(range(5), abs=1e-6)


def test_many_dimensions_have_a_slice_and_lines():
    solution = cmfn_cli.solve(PROBLEMS / "exit_time.yaml", tolerance=0.05)
    section, lines = panels(solution.plot())
    assert (section.get_xlabel(), section.get_ylabel(), legend(lines)[-1]) == ("x1", "x2", "diagonal")


def test_what_was_not_solved_is_marked():
    figure = solve({"t": [0, 2]}, "u' = u^2", "u(0) = 1").plot()
    assert "not converged" in figure.get_suptitle()
    (axes,) = panels(figure)
    assert [text.get_text() for text in axes.texts] == ["not solved"]
    assert axes.patches[0].get_x() == pytest.approx(1, abs=1e-3)


def test_a_plane_in_time_is_animated(tmp_path):
    mapping = problem(SQUARE | {"t": [0, 0.1]}, "u_t = laplacian(u)", f"{WALLS}; u(x, y, 0) = sin(pi*x)*sin(pi*y)")
    cmfn_cli.solve(mapping, out=tmp_path, method="newton")
    animation, middles = Image.open(tmp_path / "animation.gif"), []
    for index in (0, 8, 16):
        animation.seek(index)
        middles.append(animation.convert("L").getpixel((animation.width // 2, animation.height // 2)))
    assert middles[0] > middles[1] > middles[2]  # it fades, on one scale


def test_the_formats(cmfn, rod, tmp_path):
    for suffix in ("png", "svg", "pdf", "gif"):
        assert cmfn("plot", rod, "--to", f"rod.{suffix}", "--expr", "T_x").code == 0
    assert (Image.open("rod.png").format, Image.open("rod.gif").n_frames) == ("PNG", 17)
    assert ElementTree.parse("rod.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "rod.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--to", "a.jpg"], "not a format"),
        (["--to", "a.gif", "--at", "t=1"], "both space and time"),
        (["--to", "a.png", "--at", "t=1,x=0"], "nothing is left"),
        (["--to", "a.png", "--at", "t=601"], "outside"),
        (["--to", "a.png", "--at", "t=x"], "at a number"),
        (["--to", "a.png", "--mode", "2"], "no mode 2"),
    ],
)
def test_mistakes(cmfn, rod, arguments, says):
    ran = cmfn("plot", rod, *arguments)
    assert ran.code == 2
    assert says in ran.err


@pytest.mark.parametrize("path", EVERY, ids=label)
def test_every_saved_solution_can_be_drawn(path):
    drawn = panels(cmfn_cli.load(path).plot())
    assert drawn
    assert all(axes.has_data() for axes in drawn)


def test_a_notebook_shows_the_verdict_and_the_picture(rod):
    solution = cmfn_cli.load(rod)
    solution.metrics["name"] = "<b>rod"
    page = solution._repr_html_()
    assert "&lt;b&gt;rod: converged" in page
    assert "<th>far</th>" in page
    assert "data:image/png;base64,iVBOR" in page
    assert Image.open(io.BytesIO(solution.plot()._repr_png_())).width > 500


def test_the_report_leads_with_the_answer_and_ends_with_the_trial_function(rod):
    page = (rod / "report.html").read_text()
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert page.index("Converged.") < page.index("<h2>")
    assert (headings[:2], headings[-1]) == (["Quantities", "Solution"], "The trial function")
    assert "<th>a</th><td>1.25e-05</td>" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


DRIVER = """<iframe src="report.html" onload="
const page = this.contentDocument, slider = page.getElementById('time');
const state = () => [...page.querySelectorAll('#slides img')].filter(each => each.offsetWidth).map(each => each.alt)
  + '/' + page.getElementById('shown').textContent;
const before = state();
slider.value = 4;
slider.dispatchEvent(new Event('input'));
const broken = [...page.images].filter(each => !each.naturalWidth).length;
document.title = [before, state(), broken, page.querySelector('math').getBoundingClientRect().width > 20].join('|');
"></iframe>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_slider_works_in_a_browser_with_no_network(rod, tmp_path):
    shutil.copy(rod / "report.html", tmp_path)
    (tmp_path / "driver.html").write_text(DRIVER)
    options = [
        "--headless",
        "--no-sandbox",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = ["chromium", *options, *offline, "--dump-dom", (tmp_path / "driver.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "<title>t = 600/t = 600|t = 150/t = 150|0|true</title>" in page
