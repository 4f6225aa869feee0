"""The saved files, a folder for each format, and ways to look inside one."""

import io
import json
import zipfile
from pathlib import Path

import cmfn_cli
from cmfn_cli.results import store

FIRST, SECOND = (Path(__file__).parent / f"format-{number}" for number in (1, 2))
EVERY = sorted(FIRST.parent.glob("format-*/*.cmfn"))


def label(path):
    return f"{path.parent.name}/{path.stem}"


def members(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return json.loads(archive.read("solution.json")), archive.read("numbers.bin")


def zipped(description, numbers):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("solution.json", json.dumps(description))
        archive.writestr("numbers.bin", numbers)
    return buffer.getvalue()


def in_todays_format(kind):
    return store.to_bytes(cmfn_cli.load(FIRST / f"{kind}.cmfn"))
