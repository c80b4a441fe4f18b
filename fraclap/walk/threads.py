"""Runs tasks on this machine's cores. The kernels and NumPy release the interpreter's lock."""

import os
import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from threadpoolctl import ThreadpoolController

from fraclap.problems.problem import Problem
from fraclap.walk.engine import Engine
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Tally, Task


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_on_threads(
    problem: Problem, sampler: Sampler, tasks: Iterable[tuple[int, Task]]
) -> Generator[tuple[int, Tally], None, None]:
    """The tasks' tallies, in order. Only a few tasks exist at a time."""
    threads = sampler.threads or available_cores()
    cancelled, own = threading.Event(), threading.local()

    def run(first: int, task: Task) -> tuple[int, Tally]:
        if not hasattr(own, "engine"):
            own.engine = Engine(problem, sampler, cancelled)
        return first, own.engine.run(task)

    pending: deque[Future[tuple[int, Tally]]] = deque()
    pool = ThreadPoolExecutor(threads, thread_name_prefix="fraclap-walk")
    # Else a matrix product in f or g starts threads that compete with these.
    blas_limit = _libraries().limit(limits=1)
    try:
        for first, task in tasks:
            pending.append(pool.submit(run, first, task))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
        blas_limit.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
