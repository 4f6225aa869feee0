"""Running problems in other processes. Results come back as the contents of files, so no disk need be shared."""

import logging
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cmfn_cli.errors import InputError, Place
from cmfn_cli.problem.definition import Problem
from cmfn_cli.results import folder
from cmfn_cli.solver import machine
from cmfn_cli.studies.entry import solve_problem

Result = dict[str, bytes] | Exception

_GRACE = 15.0  # seconds that a stopped worker has to save its state
_PATIENCE = 5.0  # seconds without a worker on a cluster, after which the user is told
_busy = threading.Lock()  # held by a worker during a run


def work(problem: Problem, plots: bool, own_folder: Path | None = None) -> dict[str, bytes]:
    """With a folder, it keeps checkpoints there and goes on from one. If it is stopped, it leaves one and no result."""
    began = time.perf_counter()
    if own_folder is None:
        return folder.contents(solve_problem(problem), plots, began)
    earlier = folder.unfinished(own_folder, problem)
    solved = solve_problem(problem, None, earlier, folder.checkpointer(own_folder))
    if solved.solution.status == "interrupted":
        folder.save_checkpoint(own_folder, solved.solution)
        return {}
    return folder.contents(solved, plots, began)


def _stop(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    (timer := threading.Timer(_GRACE, os._exit, [1])).daemon = True
    timer.start()
    raise KeyboardInterrupt


def _outlive_no_parent() -> None:
    """Its pool would wait for ever for more work, so it leaves as soon as its run has been saved."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        _busy.acquire(timeout=_GRACE)
        os._exit(1)


def _work_until_stopped(problem: Problem, plots: bool, own_folder: Path) -> dict[str, bytes]:
    with _busy, suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, _stop)
        try:
            return work(problem, plots, own_folder)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
    return {}


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(threads)  # torch is imported later
    threading.Thread(target=_outlive_no_parent, daemon=True).start()


def _threads(problems: Mapping[str, Problem]) -> int:
    return max(problem.settings.threads or machine.cores() for problem in problems.values())


def share(problem: Problem, jobs: int, free_memory: int) -> Problem:
    """The problem, held to one process's part of the memory and the cores."""
    settings = problem.settings
    memory = settings.max_memory or free_memory // 2
    threads = settings.threads or machine.cores()
    # Zero would ask for the default again.
    return replace(
        problem, settings=replace(settings, max_memory=max(memory // jobs, 1), threads=max(threads // jobs, 1))
    )


class _Lanes:
    """Each lane has a pool of one process. One that dies then takes only its own run, and Windows' limit of 61
    processes in a pool does not apply."""

    def __init__(self, problems: Mapping[str, Problem]) -> None:
        self._waiting = list(problems.items())[::-1]
        self._threads = _threads(problems)
        self.finished = queue.Queue[tuple[str, Result]]()

    def stop(self) -> None:
        self._waiting.clear()

    def _taken(self) -> Iterator[tuple[str, Problem]]:
        with suppress(IndexError):
            while True:
                yield self._waiting.pop()

    def run(self, plots: bool, out: Path) -> None:
        while self._waiting:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker, (self._threads,)) as pool:
                for label, problem in self._taken():
                    try:
                        result: Result = pool.submit(_work_until_stopped, problem, plots, out / label).result()
                    except Exception as error:  # whatever failed there, the other runs go on
                        result = error
                    self.finished.put((label, result))
                    if isinstance(result, BrokenProcessPool):
                        break


def locally(
    problems: Mapping[str, Problem], plots: bool, jobs: int | None, out: Path
) -> Generator[tuple[str, Result], None, None]:
    if not problems:
        return
    jobs = min(jobs or _threads(problems), len(problems))
    free_memory = machine.free_memory()
    lanes = _Lanes({label: share(problem, jobs, free_memory) for label, problem in problems.items()})
    others = set(multiprocessing.active_children())
    threads = [threading.Thread(target=lanes.run, args=(plots, out), daemon=True) for _ in range(jobs)]
    try:
        for thread in threads:
            thread.start()
        for _ in problems:
            yield lanes.finished.get()
    except BaseException:
        lanes.stop()
        raise
    finally:
        told: set[object] = set()
        while alive := [thread for thread in threads if thread.is_alive()]:
            alive[0].join(0.2)
            for child in set(multiprocessing.active_children()) - others - told:
                child.terminate()
                told.add(child)


def on_cluster(problems: Mapping[str, Problem], plots: bool, address: str) -> Generator[tuple[str, Result], None, None]:
    """The scheduler moves the runs of a worker that dies to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed", remedy="Install cmfn-cli with its 'cluster' extra."
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a scheduler at {address}: {error}", Place("--scheduler")) from None
    with client:
        futures = {client.submit(work, problem, plots, pure=False): label for label, problem in problems.items()}
        finished, has_workers = queue.Queue[distributed.Future](), True
        for future in futures:
            future.add_done_callback(finished.put)
        while futures:
            try:
                future = finished.get(timeout=_PATIENCE)
            except queue.Empty:
                had_workers, has_workers = has_workers, bool(client.nthreads())
                if had_workers and not has_workers:
                    logging.getLogger(__name__).warning(
                        "warning: the scheduler at %s has no workers; waiting for one", address
                    )
                continue
            try:
                result: Result = future.result()
            except Exception as error:  # whatever failed there, the other runs go on
                result = error
            yield futures.pop(future), result
