"""Runs tasks on this machine's cores. The kernels and NumPy release the interpreter's lock."""

import threading
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from threadpoolctl import ThreadpoolController

from fraclap.cores import available_cores
from fraclap.features.search import Features
from fraclap.problems.problem import Problem
from fraclap.walk.engine import Engine
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Tally, Task
from fraclap.walk.window import results_in_order


def run_on_threads(
    problem: Problem, sampler: Sampler, features: Features, tasks: Iterable[tuple[int, Task]]
) -> Generator[tuple[int, Tally], None, None]:
    """Yields the tasks' tallies, in order."""
    threads = sampler.threads or available_cores()
    cancelled, own = threading.Event(), threading.local()

    def run(first: int, task: Task) -> tuple[int, Tally]:
        if not hasattr(own, "engine"):
            own.engine = Engine(problem, sampler, features, cancelled)
        return first, own.engine.run(task)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="fraclap-walk")
    # Else a matrix product in f or g starts threads that compete with these.
    blas_limit = _libraries().limit(limits=1)
    try:
        yield from results_in_order(tasks, lambda task: pool.submit(run, *task), lambda: threads)
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)
        blas_limit.restore_original_limits()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
