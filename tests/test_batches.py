import csv
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from helpers import CLEAN, LINE, SQUARE, problem, start_cmfn

import cmfn_cli
from cmfn_cli.batch.workers import share
from cmfn_cli.problem.reader import read_problem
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
        workers = [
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
                next(worker for worker in workers if worker.pid == pids[busy[0]]).kill()
                complaints = finished.result()[1]
                assert batch.returncode == 0, complaints
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert [float(row["fitted_v"]) for row in summary(tmp_path)] == pytest.approx([3, 1.5, 1])
    assert cmfn_cli.load(tmp_path / "out/case_a=2")(1) == pytest.approx(3 * np.sin(1))
    assert not list(elsewhere.rglob("*.cmfn"))
