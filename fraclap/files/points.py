"""Reads points from tables, .npy files and meshes, in chunks. See docs/files.md."""

import os
from collections.abc import Iterator

import numpy as np

from fraclap.checks import Array
from fraclap.files.formats import format_of, opened
from fraclap.files.grids.grid import flattened
from fraclap.files.grids.reading import read_grid
from fraclap.files.table import Table
from fraclap.files.text import TableError, decoded_lines

_NUMBERS_PER_CHUNK = 2**17


def read_points(
    path: str | os.PathLike[str], d: int, chunk_size: int | None = None, *, may_have_times: bool = False
) -> Iterator[Array]:
    """Yields finite arrays (n, d) with n ≤ chunk_size. A fault is raised when its chunk is reached.

    If the file `may_have_times`, and has them, they are a further column.
    """
    chunk_size = chunk_size or max(_NUMBERS_PER_CHUNK // d, 1)
    with opened(path, "points from") as file:
        if file.peek(8).startswith(np.lib.format.MAGIC_PREFIX):
            yield from _array_chunks(file.name, d, chunk_size, may_have_times)
        elif format_name := format_of(file):
            nodes = flattened(read_grid(file, format_name).points, d)
            yield from (nodes[first : first + chunk_size] for first in range(0, len(nodes), chunk_size))
        else:
            yield from (
                chunk for _, chunk in Table(decoded_lines(file), d, may_have_times).chunks(chunk_size)
            )


def load_points(path: str | os.PathLike[str], d: int) -> Array:
    """Reads the file at `path` whole, as an array of shape (n, `d`)."""
    return np.concatenate(list(read_points(path, d)))


def _array_chunks(path: str, d: int, chunk_size: int, may_have_times: bool) -> Iterator[Array]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise TableError(f"this is not a whole .npy array of numbers ({error})") from None
    if array.ndim == 1 and d == 1:
        array = array[:, None]
    if (
        array.dtype.kind not in "iuf"
        or array.shape[1:] not in ((d,), (d + may_have_times,))
        or not len(array)
    ):
        hint = ". If each column is a point, transpose it" * (array.ndim == 2 and len(array) == d)
        raise TableError(
            f"expected real numbers of shape (n, {d}), got {array.dtype} of shape {array.shape}{hint}"
        )
    for start in range(0, len(array), chunk_size):
        chunk = np.array(array[start : start + chunk_size], dtype=np.float64, order="C")
        if not np.isfinite(chunk).all():
            row, column = np.argwhere(~np.isfinite(chunk))[0]
            raise TableError(f"points must be finite, got {chunk[row, column]} at [{start + row}, {column}]")
        yield chunk
