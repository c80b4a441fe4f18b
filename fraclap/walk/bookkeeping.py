"""Compiled bookkeeping of walkers: starting them, queueing those that go on, and adding up their scores."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array
from fraclap.walk.compiled import kernel
from fraclap.walk.records import Indices
from fraclap.walk.uniforms import Keys, advanced, subkey


class Queue(NamedTuple):
    """Walkers between jumps. A walker's slot is the replicate that its scores go to."""

    x: Array
    streams: Keys
    slots: Indices


@kernel
def start_walkers(
    point_keys: Keys,
    walks_a_point: int,
    length: int,
    first_walk: int,
    first_slot: int,
    places: Indices,
    streams: Keys,
    slots: Indices,
) -> Keys:
    """Gives each walker its point, stream and slot, and returns the keys of their replicates' scrambles.

    Walks are numbered through all the points. A replicate's `length` is a power of two.
    """
    n, done, bits = len(streams), 0, int(np.log2(length))
    scrambles = np.empty(max(n >> bits, 1) if bits else 0, np.uint64)
    while done < n:
        point, walk = divmod(first_walk + done, walks_a_point)
        stop = min(n, done + walks_a_point - walk)
        walk_key, scramble_key = subkey(point_keys[point], 0), subkey(point_keys[point], 1)
        own_places, own_streams, own_slots = places[done:stop], streams[done:stop], slots[done:stop]
        for i in range(stop - done):
            own_places[i], own_streams[i] = point, subkey(walk_key, walk + i)
            own_slots[i] = first_slot + ((done + i) >> bits)
        for i in range(max((stop - done) >> bits, 1) if bits else 0):
            scrambles[(done >> bits) + i] = subkey(scramble_key, (walk >> bits) + i)
        done = stop
    return scrambles


@kernel
def keys_of_points(key: np.uint64, indices: Indices) -> Keys:
    keys = np.empty(len(indices), np.uint64)
    for i in range(len(keys)):
        keys[i] = subkey(key, indices[i])
    return keys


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
def add_source_scores(sums: Array, slots: Indices, known: Array, weights: Array, values: Array) -> None:
    for start in range(0, len(weights), len(known)):
        side_weights, side_values = weights[start:], values[start:]
        for i in range(len(known)):
            known[i] += side_weights[i] * side_values[i]
    add_scores(sums, slots, known)


@kernel
def queue_walkers(
    landing: Array,
    streams: Keys,
    slots: Indices,
    inside: NDArray[np.bool_],
    draws: int,
    queue: Queue,
    waiting: int,
) -> Indices:
    """Appends the walkers that landed inside, their streams `draws` further on, and returns the others."""
    staying, ended = np.empty(len(inside), np.uint64), np.empty(len(inside), np.int64)
    count = 0
    for i in range(len(inside)):
        # Both are written, since a branch here would be mispredicted half of the time.
        staying[count], ended[i - count] = i, i
        count += inside[i]
    for k in range(landing.shape[0]):
        row = queue.x[k, waiting:]
        for i in range(count):
            row[i] = landing[k, staying[i]]
    for i in range(count):
        queue.streams[waiting + i] = advanced(streams[staying[i]], draws)
        queue.slots[waiting + i] = slots[staying[i]]
    return ended[: len(inside) - count]


@kernel
def weighted_mean(probability: Array, taken: Array, other: Array) -> Array:
    return other + probability * (taken - other)
