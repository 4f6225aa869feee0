"""The memory and cores that a solve may use."""

from types import SimpleNamespace

import psutil
import pytest

from cmfn_cli.solver import machine

V1 = {"memory/memory.limit_in_bytes": "800\n", "memory/memory.usage_in_bytes": "500\n"}
V2 = {"memory.max": "800\n", "memory.current": "500\n"}


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 1000),
        (V1, 300),
        (V2, 300),
        (V1 | {"memory/memory.stat": "inactive_file 50\ntotal_inactive_file 200\n"}, 500),
        (V2 | {"memory.stat": "anon 300\ninactive_file 200\n"}, 500),
        (V2 | {"memory.stat": "not a table of counts\n"}, 300),
        (V2 | {"memory.max": "max\n"}, 1000),
        (V1 | {"memory/memory.limit_in_bytes": "9223372036854771712\n"}, 1000),
        (V2 | {"memory.current": "900\n"}, 0),
    ],
)
def test_free_memory_is_the_lesser_of_the_machines_and_the_containers(monkeypatch, tmp_path, files, free):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000))
    (tmp_path / "memory").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert machine.free_memory(tmp_path) == free


def test_cores_are_those_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {5}, raising=False)
    assert machine.cores() == 1
