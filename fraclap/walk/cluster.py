"""Runs tasks on a Dask cluster. A task is a pure function, so Dask can redo those of a lost worker."""

import pickle
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

from fraclap.errors import InputError
from fraclap.problems.problem import Problem
from fraclap.walk.engine import Engine
from fraclap.walk.settings import Sampler
from fraclap.walk.tasks import Tally, Task

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 600


@contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """A Dask client for a client, a cluster or a scheduler's address, and None for None."""
    if cluster is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: install fraclap with its `dask` extra") from None
    if isinstance(cluster, Client):
        yield cluster
        return
    try:
        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at cluster = {cluster!r}: {error}") from None
    with client:
        yield client


def run_on_cluster(
    client: Any, problem: Problem, sampler: Sampler, tasks: Iterable[tuple[int, Task]]
) -> Generator[tuple[int, Tally], None, None]:
    """The tasks' tallies, in order. Only a few for each of the cluster's threads exist at a time."""
    import cloudpickle
    from distributed import KilledWorker

    problem = copy(problem)
    problem.exact = None
    try:
        packed = cloudpickle.dumps((problem, sampler))
    except Exception as error:
        raise InputError(f"f, g and the domain must be picklable to reach a cluster: {error}") from None
    pending: deque[Any] = deque()
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        most_pending = 8 + 4 * sum(client.nthreads().values())
        for task in tasks:
            # As bytes, since Dask takes tuples and dataclasses apart in search of futures.
            pending.append(client.submit(_run_task, packed, cloudpickle.dumps(task), pure=False))
            if len(pending) > most_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except (KilledWorker, TimeoutError) as error:
        raise ConnectionError(f"the Dask cluster has no worker that can finish the walks: {error}") from None
    finally:
        client.cancel(list(pending))


def _run_task(packed_problem: bytes, packed_task: bytes) -> tuple[int, Tally]:
    try:
        problem, sampler = pickle.loads(packed_problem)
    except (ImportError, AttributeError) as error:
        raise InputError(f"the cluster's workers cannot import the problem's functions: {error}") from None
    first, task = pickle.loads(packed_task)
    return first, Engine(problem, sampler).run(task)
