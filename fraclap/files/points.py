"""Reads points from CSV, TSV, whitespace-separated and .npy files, in chunks. See docs/files.md."""

import io
import math
import os
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.files.header import wanted
from fraclap.files.layout import Layout, find_layout
from fraclap.files.text import Line, TableError, decoded_lines, is_comment, is_number, number_in, rows

_NUMBERS_PER_CHUNK = 2**17
_HEAD_LINES = 100
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}


def read_points(
    path: str | os.PathLike[str], d: int, chunk_size: int | None = None, *, may_have_times: bool = False
) -> Iterator[Array]:
    """Yields finite arrays (n, d) with n ≤ chunk_size. A fault is raised when its chunk is reached.

    If the file `may_have_times`, and has them, they are a further column.
    """
    chunk_size = chunk_size or max(_NUMBERS_PER_CHUNK // d, 1)
    try:
        with Path(path).expanduser().open("rb") as file:
            if file.peek(8).startswith(np.lib.format.MAGIC_PREFIX):
                yield from _array_chunks(file.name, d, chunk_size, may_have_times)
            else:
                yield from _table_chunks(file, d, chunk_size, may_have_times)
    except TableError as error:
        raise InputError(f"{path}{error}") from None
    except OSError as error:
        raise InputError(f"cannot read points from {path}: {error.strerror}") from None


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
        raise TableError(f"expected real numbers of shape (n, {d}), got {array.dtype} of shape {array.shape}")
    for start in range(0, len(array), chunk_size):
        chunk = np.array(array[start : start + chunk_size], dtype=np.float64, order="C")
        if not np.isfinite(chunk).all():
            row, column = np.argwhere(~np.isfinite(chunk))[0]
            raise TableError(f"points must be finite, got {chunk[row, column]} at [{start + row}, {column}]")
        yield chunk


def _table_chunks(file: io.BufferedReader, d: int, chunk_size: int, may_have_times: bool) -> Iterator[Array]:
    lines = decoded_lines(file)
    head, filled = [], 0
    for number, text in enumerate(lines, 1):
        if text.strip():
            head.append(Line(number, text.rstrip("\n")))
            filled += not is_comment(text)
        if filled == _HEAD_LINES:
            break
    layout = find_layout(head, d, may_have_times)
    by_number = dict(head)
    again = (by_number.get(number, "") + "\n" for number in range(layout.first_line, head[-1].number + 1))
    coordinates = _coordinate_cells(chain(again, lines), layout)
    decimal_marks: set[str] = set()
    while chunk := list(islice(coordinates, chunk_size)):
        values, times = np.hsplit(_numbers(chunk, decimal_marks), [len(layout.columns) - layout.has_times])
        if values[:, d:].any():
            line = chunk[np.argwhere(values[:, d:])[0, 0]][0]
            message = f"this point has {values.shape[1]} coordinates, but {wanted(d)}. Rename the others"
            raise TableError(message, line)
        yield np.hstack([values[:, :d], times])


def _coordinate_cells(lines: Iterator[str], layout: Layout) -> Iterator[tuple[int, tuple[str, ...]]]:
    for number, cells in rows(lines, layout.delimiter, layout.first_line):
        if not "".join(cells).strip():
            continue
        if cells[0].lower().strip(": ") in _SUMMARIES:
            raise TableError(f"the row {cells[0]!r} looks like a summary, not a point. Remove it", number)
        if len(cells) < layout.fewest_cells or any(map(is_number, cells[layout.most_cells :])):
            hint = ". Decimal commas need semicolons between cells" if layout.delimiter == "," else ""
            hint *= len(cells) > layout.most_cells
            raise TableError(f"expected {layout.most_cells} cells, found {len(cells)}{hint}", number)
        yield number, tuple(map(cells.__getitem__, layout.columns))


def _numbers(chunk: list[tuple[int, tuple[str, ...]]], decimal_marks: set[str]) -> Array:
    """Converts all the cells at once, and one by one only where that fails."""
    text = "\0".join(chain.from_iterable(cells for _, cells in chunk))
    marks = decimal_marks | {mark for mark in ".," if mark in text}
    if len(marks) < 2 and "_" not in text:
        try:
            values = np.array(text.replace(",", ".").split("\0"), dtype=np.float64)
        except ValueError:
            values = np.array(math.nan)
        if np.isfinite(values).all():
            decimal_marks |= marks
            return values.reshape(len(chunk), -1)
    return np.array([[_number(cell, line, decimal_marks) for cell in cells] for line, cells in chunk])


def _number(cell: str, line: int, decimal_marks: set[str]) -> float:
    value = number_in(cell)
    if value is None or not math.isfinite(value):
        found = repr(cell.strip()[:40]) if cell.strip() else "an empty cell"
        raise TableError(f"expected a finite number, found {found}", line)
    decimal_marks.update(mark for mark in ".," if mark in cell)
    if len(decimal_marks) > 1:
        raise TableError(f"with {cell.strip()!r} numbers have both commas and points. Keep to one", line)
    return value
