"""Running problems elsewhere. Results come back as the contents of files, so no disk need be shared."""

import multiprocessing
import os
import signal
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace

from cmfn_cli.errors import InputError, Place
from cmfn_cli.problem.definition import Problem
from cmfn_cli.results import folder
from cmfn_cli.solver import machine
from cmfn_cli.studies.entry import solve_problem

Result = dict[str, bytes] | Exception


def work(problem: Problem, plots: bool) -> dict[str, bytes]:
    began = time.perf_counter()
    return folder.contents(solve_problem(problem), plots, began)


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = str(threads)  # torch is imported later


def _threads(problems: Mapping[str, Problem]) -> int:
    return max(problem.settings.threads or machine.cores() for problem in problems.values())


def share(problem: Problem, jobs: int, free_memory: int) -> Problem:
    """The problem, held to one process's part of the memory and the cores."""
    settings = problem.settings
    memory, threads = settings.max_memory or free_memory // 2, settings.threads or machine.cores()
    # Zero would ask for the default again.
    return replace(
        problem, settings=replace(settings, max_memory=max(memory // jobs, 1), threads=max(threads // jobs, 1))
    )


def _in_pool(problems: Mapping[str, Problem], plots: bool, jobs: int) -> Iterator[tuple[str, Result]]:
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    free_memory = machine.free_memory()  # before any process takes its part
    problems = {label: share(problem, jobs, free_memory) for label, problem in problems.items()}
    with ProcessPoolExecutor(jobs, context, _start_worker, (_threads(problems),)) as pool:
        try:
            futures = {pool.submit(work, problem, plots): label for label, problem in problems.items()}
            for future in as_completed(futures):
                error = future.exception()
                yield futures.pop(future), error if isinstance(error, Exception) else future.result()
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            raise


def locally(problems: Mapping[str, Problem], plots: bool, jobs: int | None) -> Iterator[tuple[str, Result]]:
    orphans = []
    for label, result in _in_pool(problems, plots, min(jobs or _threads(problems), len(problems))) if problems else ():
        if isinstance(result, BrokenProcessPool):
            orphans.append(label)
        else:
            yield label, result
    for label in orphans:  # one process that dies takes the pool with it; alone, only the guilty run fails
        yield from _in_pool({label: problems[label]}, plots, 1)


def on_cluster(problems: Mapping[str, Problem], plots: bool, address: str) -> Iterator[tuple[str, Result]]:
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
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result: Result = future.result()
            except Exception as error:  # whatever failed there, the other runs go on
                result = error
            yield futures.pop(future), result
