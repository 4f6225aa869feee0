"""Calls in other processes, so that one that dies or hangs loses only its own result."""

import multiprocessing
import time


def as_finished(function, calls, jobs, patience):
    """Yields each tuple of arguments with its result, or with None if that did not come within `patience` seconds."""
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(calls))
    idle, busy = [], {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else context.Pool(1)
                arguments = waiting.pop()
                busy[worker] = arguments, worker.apply_async(function, arguments), time.monotonic() + patience
            time.sleep(0.02)
            for worker, (arguments, result, deadline) in list(busy.items()):
                if result.ready():
                    del busy[worker]
                    idle.append(worker)
                    yield arguments, result.get()
                elif time.monotonic() > deadline:
                    del busy[worker]
                    worker.terminate()
                    yield arguments, None
    finally:
        for worker in [*idle, *busy]:
            worker.terminate()
