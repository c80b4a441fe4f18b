"""Compiled bookkeeping of walkers: starting them, queueing those that go on, and adding up their scores."""

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.walk.compiled import kernel
from fraclap.walk.uniforms import Keys, subkey

Indices = NDArray[np.int64]


@kernel
def start_walkers(
    origins: Array,
    indices: Indices,
    key: np.uint64,
    walks_a_point: int,
    first_walk: int,
    length: int,
    state: Array,
    streams: Keys,
    scrambles: Keys,
) -> None:
    """Copies each walker's row of `origins` to its column of `state`, and gives it and its replicate a key.

    Walks are numbered through all the points, from the first walk of `origins[0]`.
    """
    n, done = len(streams), 0
    run = n // len(scrambles)
    while done < n:
        point, walk = divmod(first_walk + done, walks_a_point)
        stop = min(n, done + walks_a_point - walk)
        for k in range(origins.shape[1]):
            state[k, done:stop] = origins[point, k]
        point_key = subkey(key, indices[point])
        walk_key, scramble_key = subkey(point_key, 0), subkey(point_key, 1)
        own = streams[done:stop]
        for i in range(len(own)):
            own[i] = subkey(walk_key, walk + i)
        if length > 1:
            for i in range(done // run, stop // run):
                scrambles[i] = subkey(scramble_key, walk // length + i - done // run)
        done = stop


@kernel
def add_scores(sums: Array, slots: Indices, scores: Array) -> None:
    """Walkers of one replicate mostly stand together, so their sum is kept in a register."""
    slot, total = slots[0], 0.0
    for i in range(len(scores)):
        if slots[i] != slot:
            sums[slot] += total
            slot, total = slots[i], 0.0
        total += scores[i]
    sums[slot] += total


@kernel
def queue_walkers(
    landing: Array,
    streams: Keys,
    slots: Indices,
    inside: NDArray[np.bool_],
    waiting_x: Array,
    waiting_streams: Keys,
    waiting_slots: Indices,
    waiting: int,
) -> Indices:
    """Appends the walkers that landed inside to the `waiting` ones, and returns the others."""
    staying, ended = np.empty(len(inside), np.uint64), np.empty(len(inside), np.int64)
    count = 0
    for i in range(len(inside)):
        # Both are written, since a branch here would be mispredicted half of the time.
        staying[count], ended[i - count] = i, i
        count += inside[i]
    for k in range(landing.shape[0]):
        row = waiting_x[k, waiting:]
        for i in range(count):
            row[i] = landing[k, staying[i]]
    for i in range(count):
        waiting_streams[waiting + i], waiting_slots[waiting + i] = streams[staying[i]], slots[staying[i]]
    return ended[: len(inside) - count]
