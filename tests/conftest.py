import csv
import sys
from dataclasses import dataclass

import numpy as np
import pytest
import yaml

from cmfn_cli.cli.main import main


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def columns(self):
        header, *rows = csv.reader(self.out.splitlines())
        return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


@pytest.fixture
def cmfn(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cmfn", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Ran(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def file(tmp_path):
    """Writes text, bytes or a mapping."""

    def write(content, name="case.yaml"):
        if isinstance(content, dict):
            content = yaml.safe_dump(content, default_style='"', sort_keys=False)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write
