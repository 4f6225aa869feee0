import errno
import json
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import CLEAN, problem, start_cmfn

import cmfn_cli
from cmfn_cli.results import files, store
from cmfn_cli.solver import monitor

QUICK = ["--method", "newton", "--no-plots", "--out", "out"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def oscillator(end):
    return problem({"t": [0, end]}, "u'' + u = 0", "u(0) = 1; u'(0) = 0")


def test_only_our_own_files_are_replaced_or_removed(cmfn, file, tmp_path):
    assert cmfn("solve", file(CLEAN), "--method", "newton", "--out", "out").code == 0
    notes = file("mine", "out/notes.txt")
    assert cmfn("solve", "case.yaml", *QUICK).code == 0
    assert notes.read_text() == "mine"
    assert not list(tmp_path.glob("out/*.png"))
    edited = file("my edits", "out/solution.csv")
    for arguments in (["solve", "case.yaml", *QUICK], ["export", "out", "--to", edited]):
        ran = cmfn(*arguments)
        assert (ran.code, edited.read_text()) == (2, "my edits")
        assert "will not be replaced" in ran.err


@pytest.mark.parametrize("failing", range(6))
def test_a_full_disk_leaves_the_earlier_result(cmfn, file, tmp_path, monkeypatch, failing):
    cmfn("solve", file(CLEAN), *QUICK)
    before, calls = contents(tmp_path / "out"), iter(range(99))

    def fsync(_):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    ran = cmfn("solve", "case.yaml", "--set", "nu=2", *QUICK)
    assert ran.code == 2
    assert "No space left" in ran.err
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("failing", range(6))
def test_a_kill_between_two_replacements_leaves_a_usable_folder(cmfn, file, monkeypatch, failing):
    cmfn("solve", file(CLEAN), *QUICK)
    replace, calls = os.replace, iter(range(99))

    def dying(source, target):
        if next(calls) == failing:
            raise SystemExit(137)
        replace(source, target)

    monkeypatch.setattr(os, "replace", dying)
    assert cmfn("solve", "case.yaml", "--set", "nu=2", *QUICK).code == 137
    assert cmfn_cli.load("out")(0) == pytest.approx(1)
    assert cmfn("solve", "case.yaml", *QUICK).code == 0


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_best_state(file, tmp_path, sent):
    running = start_cmfn(
        "solve",
        file(oscillator(1e6)),
        *QUICK,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (reached := re.search(r"t = ([^,]+),", running.stderr.readline())) or float(reached[1]) < 1:
        assert running.poll() is None
    running.send_signal(sent)
    assert "Traceback" not in running.communicate()[1]
    assert running.returncode == 130
    solution = cmfn_cli.load(tmp_path / "out")
    assert solution.status == "interrupted"
    assert solution(1) == pytest.approx(np.cos(1))


def test_a_killed_solve_leaves_the_earlier_result_and_a_checkpoint(file, tmp_path):
    cmfn_cli.solve(file(CLEAN), method="newton", out=tmp_path / "out", plots=False)
    running = start_cmfn("solve", file(oscillator(1e6)), *QUICK, "--quiet", cwd=tmp_path)
    while not (tmp_path / "out/checkpoint.cmfn").exists():
        assert running.poll() is None
        time.sleep(0.1)
    running.kill()
    running.communicate()
    assert cmfn_cli.load(tmp_path / "out").converged
    assert cmfn_cli.load(tmp_path / "out/checkpoint.cmfn")(1) == pytest.approx(np.cos(1))


def stop_after(count, error=KeyboardInterrupt):
    steps = []

    def progress(*step):
        steps.append(step)
        if len(steps) == count:
            raise error

    return progress, steps


def test_resume_goes_on_from_a_checkpoint_unless_the_problem_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "CHECKPOINT_SECONDS", 0)
    options = {"method": "newton", "out": tmp_path, "plots": False}
    with pytest.raises(SystemExit):
        cmfn_cli.solve(oscillator(500), progress=stop_after(15, SystemExit)[0], **options)
    with pytest.raises(cmfn_cli.InputError, match="problem has changed"):
        cmfn_cli.solve(oscillator(501), resume=True, **options)
    done = len(cmfn_cli.load(tmp_path).outcome.stretches)
    progress, steps = stop_after(0)
    solution = cmfn_cli.solve(oscillator(500), resume=True, progress=progress, **options)
    assert 0 < len(steps) == len(solution.outcome.stretches) - done < len(solution.outcome.stretches) - 5
    assert solution.converged
    assert solution(499) == pytest.approx(np.cos(499), abs=1e-11)
    assert not (tmp_path / "checkpoint.cmfn").exists()


def test_resume_goes_on_training(file, tmp_path):
    options = {"method": "lbfgs", "iterations": 100, "out": tmp_path / "out", "plots": False}
    progress, first = stop_after(4)
    with pytest.raises(KeyboardInterrupt):
        cmfn_cli.solve(file(CLEAN), progress=progress, **options)
    progress, second = stop_after(0)
    cmfn_cli.solve(file(CLEAN), resume=True, progress=progress, **options)
    assert second[0][2] < first[2][2] < first[0][2]


def test_an_interrupt_does_not_displace_a_converged_result(tmp_path):
    options = {"method": "newton", "out": tmp_path, "plots": False}
    cmfn_cli.solve(oscillator(1), **options)
    with pytest.raises(KeyboardInterrupt):
        cmfn_cli.solve(oscillator(500), progress=stop_after(5)[0], **options)
    assert cmfn_cli.load(tmp_path).converged
    assert cmfn_cli.load(tmp_path / "checkpoint.cmfn").status == "interrupted"


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_solve(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(monitor, "CHECKPOINT_SECONDS", 0)
    replace = os.replace

    def full(source, target):
        if target.name == store.CHECKPOINT:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    monkeypatch.setattr(os, "replace", full)
    assert cmfn_cli.solve(oscillator(100), method="newton", out=tmp_path, plots=False).converged
    assert caplog.text.count("no checkpoint was written") == 1
    assert cmfn_cli.load(tmp_path)(99) == pytest.approx(np.cos(99))


def test_a_file_that_is_open_for_a_moment_is_replaced_after_it(tmp_path, monkeypatch):
    files.publish(tmp_path, {"a": b"old"})
    replace, refusals = os.replace, [PermissionError] * 2

    def as_on_windows(source, target):
        if target.name == "a" and refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    files.publish(tmp_path, {"a": b"new"})
    assert (tmp_path / "a").read_bytes() == b"new"


def test_writers_in_one_folder_lose_no_entry_and_clear_what_a_kill_left(tmp_path):
    (tmp_path / ".cmfn-partial-1-0").write_bytes(b"half")
    names = [f"{index}.csv" for index in range(40)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: files.publish(tmp_path, {name: name.encode()}), names))
    assert set(json.loads((tmp_path / files.RECORD).read_text())) == set(names)
    assert not list(tmp_path.glob(".cmfn-partial-*"))
