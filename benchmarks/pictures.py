"""Remakes the pictures in docs/pictures from the examples."""

import shutil
import tempfile
from pathlib import Path

import cmfn_cli
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results.sketch import sketch

ROOT = Path(__file__).resolve().parents[1]
SHOWN = {
    "laplace": "solution",
    "boundary_layer": "errors",
    "burgers": "solution",
    "plate_with_holes": "solution",
    "l_shape": "solution",
    "cavity": "streamlines",
    "cooling_plate": "solution",
    "gray_scott": "solution",
    "ball_in_block": "solution",
    "drum": "solution",
    "cooling_fit": "fit",
}

if __name__ == "__main__":
    (pictures := ROOT / "docs" / "pictures").mkdir(exist_ok=True)
    for name, plot in SHOWN.items():
        with tempfile.TemporaryDirectory() as folder:
            print(cmfn_cli.solve(ROOT / "problems" / f"{name}.yaml", out=folder), flush=True)
            shutil.copy(Path(folder) / f"{plot}.png", pictures / f"{name}.png")
    (pictures / "conditions.png").write_bytes(sketch(read_problem(ROOT / "problems" / "plate_with_holes.yaml")))
