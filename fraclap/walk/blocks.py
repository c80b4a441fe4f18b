"""Runs the walks of a task, block by block, until every one has ended."""

import threading
from abc import ABC, abstractmethod

import numpy as np

from fraclap.checks import Array
from fraclap.walk.bookkeeping import Queue, keys_of_points, queue_walkers, start_walkers
from fraclap.walk.jump import ALL_RANDOM
from fraclap.walk.records import Given, Indices
from fraclap.walk.tails import Tail
from fraclap.walk.tasks import Tally, Task
from fraclap.walk.uniforms import Keys, sobol_table


class Blocks(ABC):
    """One thread's buffers. Walkers that go on wait in a queue, so that blocks stay full.

    A walker's state has `height` numbers, and each of its steps takes `draws` from its stream.
    """

    def __init__(self, block: int, height: int, draws: int, cancelled: threading.Event | None) -> None:
        self._block, self._draws, self._cancelled = block, draws, cancelled or threading.Event()
        self._state = np.empty(height * block)
        self._places, self._slots = np.empty((2, block), np.int64)
        self._streams = np.empty(block, np.uint64)
        self._queue = Queue(
            np.empty((height, 2 * block)), np.empty(2 * block, np.uint64), np.empty(2 * block, np.int64)
        )

    def run(self, task: Task) -> Tally:
        self._tail, self._waiting, self._steps = Tail(), 0, 0
        self._begin(task)
        keys = keys_of_points(np.uint64(task.key), task.indices.astype(np.int64))
        walks = task.replicates * task.replication.length
        for first in range(0, walks, self._block):
            self._start_block(task, keys, first, min(self._block, walks - first))
            while self._waiting >= self._block:
                self._continue_block()
        while self._waiting:
            self._continue_block()
        return Tally.of(task, self._means(task), self._steps, self._tail)

    @abstractmethod
    def _begin(self, task: Task) -> None: ...

    @abstractmethod
    def _first_step(self, places: Indices, streams: Keys, slots: Indices, given: Given) -> None:
        """Steps walkers from the task's points of the rows `places`."""

    @abstractmethod
    def _next_step(self, state: Array, streams: Keys, slots: Indices) -> None: ...

    @abstractmethod
    def _means(self, task: Task) -> Array:
        """Returns the mean score of each replicate."""

    def _enqueue(self, state: Array, streams: Keys, slots: Indices, goes_on: np.ndarray) -> Indices:
        """Queues the walkers that go on, and returns the others."""
        ended = queue_walkers(state, streams, slots, goes_on, self._draws, self._queue, self._waiting)
        self._waiting += len(slots) - len(ended)
        return ended

    def _start_block(self, task: Task, keys: Keys, first: int, n: int) -> None:
        length = task.replication.length
        places, streams, slots = self._places[:n], self._streams[:n], self._slots[:n]
        first_walk = task.skipped * length + first
        scrambles = start_walkers(
            keys, task.replication.walks, length, first_walk, first // length, places, streams, slots
        )
        given = ALL_RANDOM
        if length > 1:
            given = given._replace(
                sobol=sobol_table(max(self._draws, 1), length),
                sobol_start=first % length,
                scrambles=scrambles,
            )
        if task.rarities is not None:
            given = given._replace(exit_uniforms=1 - task.rarities[first : first + n])
        self._count_steps(n)
        self._first_step(places, streams, slots, given)

    def _continue_block(self) -> None:
        n, queue = min(self._waiting, self._block), self._queue
        leaving = slice(self._waiting - n, self._waiting)
        self._waiting -= n
        state, streams, slots = (
            self._state[: len(queue.x) * n].reshape(-1, n),
            self._streams[:n],
            self._slots[:n],
        )
        state[:], streams[:], slots[:] = queue.x[:, leaving], queue.streams[leaving], queue.slots[leaving]
        self._count_steps(n)
        self._next_step(state, streams, slots)

    def _count_steps(self, n: int) -> None:
        if self._cancelled.is_set():
            raise InterruptedError("the estimate was cancelled")
        self._steps += n
