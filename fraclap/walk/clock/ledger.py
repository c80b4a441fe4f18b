"""The scores of walks that serve several times at once. A score counts for a span of those times."""

from collections.abc import Iterator

import numpy as np

from fraclap.checks import Array
from fraclap.walk.compiled import kernel
from fraclap.walk.records import Indices


@kernel
def count_below(horizons: Array, places: Indices, values: Array) -> Indices:
    """Counts the entries below each value, in the ascending row `places[i]` of the horizons."""
    counts = np.empty(len(values), np.int64)
    for i in range(len(values)):
        low, size = 0, horizons.shape[1]
        while size > 1:
            half = size >> 1
            low += half * (horizons[places[i], low + half - 1] < values[i])
            size -= half
        counts[i] = low + (horizons[places[i], low] < values[i])
    return counts


@kernel
def add_to_spans(changes: Array, slots: Indices, starts: Indices, stops: Indices, scores: Array) -> None:
    """The sums are the running totals of each row of `changes`, so a span costs the same at any length."""
    for i in range(len(scores)):
        changes[slots[i], starts[i]] += scores[i]
        changes[slots[i], stops[i]] -= scores[i]


def pairs_in_spans(starts: Indices, stops: Indices, most: int) -> Iterator[tuple[Indices, Indices]]:
    """Yields the row of each span beside each time in it, in pieces of about `most`."""
    lengths = stops - starts
    ends = np.cumsum(lengths)
    first = 0
    while first < len(ends):
        before = ends[first] - lengths[first]
        last = max(int(np.searchsorted(ends, before + most, side="right")), first + 1)
        rows = np.repeat(np.arange(first, last), lengths[first:last])
        yield rows, np.arange(before, ends[last - 1]) - (ends - stops)[rows]
        first = last
