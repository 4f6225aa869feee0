import csv
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import distributed
import numpy as np
import psutil
import pytest
from helpers import CLEAN, LINE, SQUARE, problem, start_cmfn

import cmfn_cli
from cmfn_cli.batch import workers
from cmfn_cli.batch.workers import share
from cmfn_cli.problem.reader import read_problem
from cmfn_cli.results import canvas
from cmfn_cli.solver import machine

QUICK = ["--method", "newton", "--out", "out"]


def summary(folder):
    with open(folder / "out/summary.csv") as table:
        return list(csv.DictReader(table))


def test_a_sweep_survives_a_failure_and_a_rerun_skips_what_is_done(cmfn, file, tmp_path):
    mapping = problem(LINE, "u'' + k^2*u = 0", "u(0) = 0; u(1) = 1", parameters={"k": 1})
    ran = cmfn("batch", file(mapping), "--set", "k=1,pi,oops,2", "--jobs", 2, *QUICK)
    rows = summary(tmp_path)
    assert ran.code == 3
    assert [row["status"] for row in rows] == ["converged", "no_solution", "bad_input", "converged"]
    assert cmfn_cli.load(tmp_path / "out" / rows[3]["folder"])(0.5) == pytest.approx(np.sin(1) / np.sin(2))
    assert (tmp_path / "out/summary.png").exists()
    assert cmfn("batch", "case.yaml", "--set", "k=1,2,3", *QUICK).out.count("skipped") == 2
    mapping["conditions"] = "u(0) = 0; u(1) = 5"
    assert "skipped" not in cmfn("batch", file(mapping), "--set", "k=1", *QUICK).out
    assert cmfn_cli.load(tmp_path / "out" / rows[0]["folder"])(1) == pytest.approx(5)


def test_processes_share_the_limits_and_other_limits_redo_nothing(cmfn, file, tmp_path):
    command = ["batch", file(CLEAN), "--set", "nu=0.5,1", "--no-plots", *QUICK]
    assert cmfn(*command, "--jobs", 2, "--max-memory", "1G", "--threads", 4).code == 0
    settings = [cmfn_cli.load(tmp_path / "out" / row["folder"]).metrics["settings"] for row in summary(tmp_path)]
    assert [(each["max_memory"], each["threads"]) for each in settings] == [(2**29, 2)] * 2
    assert cmfn(*command).out.count("skipped") == 2
    assert cmfn(*command, "--max-memory", "3G", "--threads", 1).out.count("skipped") == 2


@pytest.mark.parametrize(("jobs", "memory", "threads"), [(1, 3000, 6), (3, 1000, 2), (10, 300, 1)])
def test_by_default_processes_share_the_cores_and_half_the_free_memory(monkeypatch, file, jobs, memory, threads):
    monkeypatch.setattr(machine, "cores", lambda: 6)
    settings = share(read_problem(file(CLEAN)), jobs, 6000).settings
    assert (settings.max_memory, settings.threads) == (memory, threads)


def test_a_run_that_lacked_memory_is_solved_again(cmfn, file, tmp_path):
    mapping = problem(SQUARE, "laplacian(u) = sin(25*x*y)", "u = 0 on boundary")
    command = ["batch", file(mapping), "--no-plots", "--tol", "1e-4", *QUICK]
    assert cmfn(*command, "--max-memory", "1M").code == 3
    assert summary(tmp_path)[0]["status"] == "memory_limit"
    assert cmfn(*command).code == 0


def test_files_of_the_same_name_keep_apart(cmfn, file, tmp_path):
    (tmp_path / "other").mkdir()
    assert (
        cmfn("batch", file(CLEAN), file(CLEAN.replace("= 1", "= 2"), "other/case.yaml"), "--no-plots", *QUICK).code == 0
    )
    assert [cmfn_cli.load(tmp_path / "out" / row["folder"])(0) for row in summary(tmp_path)] == pytest.approx([1, 2])


def test_a_cluster_brings_results_back_though_a_worker_is_killed(file, tmp_path):
    t = np.linspace(1, 150, 20)
    file("t,u\n" + "\n".join(f"{time},{3 * np.sin(time)}" for time in t), "data.csv")
    file(
        problem(
            {"t": [0, 150]}, "u'' + u = 0", "u(0) = 0; u'(0) = a*v", parameters={"a": 1}, fit={"v": 1}, data="data.csv"
        )
    )
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        distributed.Client(cluster) as client,
    ):
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        processes = [
            subprocess.Popen(
                [*command, "--nthreads", "1", "--no-nanny", "--no-dashboard"], cwd=elsewhere, stderr=subprocess.DEVNULL
            )
            for _ in range(2)
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            pids = client.run(os.getpid)
            batch = start_cmfn(
                "batch",
                "case.yaml",
                "--set",
                "a=1,2,3",
                "--scheduler",
                cluster.scheduler_address,
                "--no-plots",
                *QUICK,
                cwd=tmp_path,
            )
            with ThreadPoolExecutor() as pool:
                finished = pool.submit(batch.communicate, timeout=300)
                while not (busy := [address for address, tasks in client.processing().items() if tasks]):
                    assert batch.poll() is None
                    time.sleep(0.05)
                next(worker for worker in processes if worker.pid == pids[busy[0]]).kill()
                complaints = finished.result()[1]
                assert batch.returncode == 0, complaints
        finally:
            for worker in processes:
                worker.kill()
                worker.wait()
    assert [float(row["fitted_v"]) for row in summary(tmp_path)] == pytest.approx([3, 1.5, 1])
    assert cmfn_cli.load(tmp_path / "out/case_a=2")(1) == pytest.approx(3 * np.sin(1))
    assert not list(elsewhere.rglob("*.cmfn"))


def test_a_sweep_lists_and_plots_its_quantities(cmfn, file, tmp_path, monkeypatch):
    mapping = problem(LINE, "u'' = -q", "u(0) = 0; u(1) = 0", parameters={"q": 1}, quantities={"top": "maximum(u)"})
    figures = []
    monkeypatch.setattr(canvas, "png", lambda figure: figures.append(figure) or b"")
    assert cmfn("batch", file(mapping), "--set", "q=16,8", "--jobs", 1, *QUICK).code == 0
    assert [float(row["top"]) for row in summary(tmp_path)] == pytest.approx([2, 1])
    assert max(float(row["top_error"]) for row in summary(tmp_path)) < 1e-6
    np.testing.assert_allclose(figures[0].axes[0].lines[0].get_xydata(), [[8, 1], [16, 2]])
    mapping["quantities"] = {"top": "mean(u)"}
    assert "skipped" not in cmfn("batch", file(mapping), "--set", "q=12,8", "--no-plots", *QUICK).out
    assert float(summary(tmp_path)[1]["top"]) == pytest.approx(2 / 3)


def wait_for(is_so, batch):
    while not is_so():
        assert batch.poll() is None
        time.sleep(0.1)


def solvers(batch):
    """The batch's workers. One that has just ended has no command line."""
    found = []
    for child in psutil.Process(batch.pid).children():
        with suppress(psutil.Error):
            found += [child] * ("spawn_main" in " ".join(child.cmdline()))
    return found


def start_oscillators(file, folder, ends, jobs):
    file(problem({"t": [0, "end"]}, "u'' + u = 0", "u(0) = 1; u'(0) = 0", parameters={"end": 1}))
    return start_cmfn("batch", "case.yaml", "--set", f"end={ends}", "--jobs", jobs, "--no-plots", *QUICK, cwd=folder)


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_batch_leaves_a_summary_and_a_checkpoint_but_no_worker(cmfn, file, tmp_path, sent):
    batch = start_oscillators(file, tmp_path, "1,1e6,2", 1)
    wait_for((checkpoint := tmp_path / "out/case_end=1e6/checkpoint.cmfn").exists, batch)
    (worker,) = solvers(batch)
    batch.send_signal(sent)
    assert "Traceback" not in batch.communicate(timeout=60)[1]  # the worker holds these pipes until it ends
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
    assert [row["status"] for row in summary(tmp_path)] == ["converged", "unfinished", "unfinished"]
    assert cmfn_cli.load(checkpoint).status == "interrupted"
    windows = len(cmfn_cli.load(checkpoint).outcome.stretches)
    cmfn("batch", "case.yaml", "--set", "end=1e6", "--max-seconds", 2, "--no-plots", *QUICK)
    assert len(cmfn_cli.load(checkpoint.parent).outcome.stretches) >= windows


def test_after_a_worker_dies_the_rest_still_run_side_by_side(file, tmp_path):
    batch = start_oscillators(file, tmp_path, "1e6,2e6,3e6", 2)
    try:
        wait_for(lambda: len(solvers(batch)) == 2, batch)
        dead, alive = solvers(batch)
        dead.kill()
        wait_for(lambda: len(set(solvers(batch)) - {dead}) == 2, batch)
        assert alive in solvers(batch)
    finally:
        batch.terminate()
        batch.communicate(timeout=60)
    assert sorted(row["status"] for row in summary(tmp_path)) == ["failed", "unfinished", "unfinished"]


def test_more_workers_than_windows_allows_in_one_pool(file, tmp_path, monkeypatch):
    def pool(size, *_):
        assert size <= 61
        return ThreadPoolExecutor(size)

    together = threading.Barrier(70, timeout=60)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers, "_work_until_stopped", lambda *_: together.wait())
    problems = dict.fromkeys(map(str, range(70)), read_problem(file(CLEAN)))
    assert sorted(result for _, result in workers.locally(problems, False, 70, tmp_path)) == list(range(70))


def test_a_scheduler_without_workers_is_not_waited_on_in_silence(file, tmp_path):
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        batch = start_cmfn(
            "batch", file(CLEAN), "--scheduler", cluster.scheduler_address, "--no-plots", *QUICK, cwd=tmp_path
        )
        with ThreadPoolExecutor() as pool:
            told = pool.submit(lambda: any("has no workers" in line for line in batch.stderr))
            try:
                assert told.result(timeout=90)
            finally:
                batch.kill()
        batch.communicate()
