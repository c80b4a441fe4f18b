"""The rows of a table of points, in chunks."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from fraclap.checks import Array
from fraclap.files.header import wanted
from fraclap.files.layout import Layout, find_layout
from fraclap.files.text import Line, TableError, is_comment, is_number, number_in, rows, split

_HEAD_LINES = 100
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}


class Table:
    """Finds its layout from the first lines, and reads the others only as it yields them."""

    def __init__(self, lines: Iterator[str], d: int, may_have_times: bool = False) -> None:
        head, filled = [], 0
        for number, text in enumerate(lines, 1):
            if text.strip():
                head.append(Line(number, text.rstrip("\n")))
                filled += not is_comment(text)
            if filled == _HEAD_LINES:
                break
        self.layout, self._d = find_layout(head, d, may_have_times), d
        by_number, first = dict(head), self.layout.first_line
        again = (by_number.get(number, "") + "\n" for number in range(first, head[-1].number + 1))
        self._cells = _coordinate_cells(chain(again, lines), self.layout)

    def chunks(self, size: int) -> Iterator[tuple[list[int], Array]]:
        """Yields the numbers of lines, and their points. Times are a further column."""
        d, count, announced = self._d, 0, None
        decimal_marks: set[str] = set()
        while chunk := list(islice(self._cells, size)):
            axes = len(self.layout.columns) - self.layout.has_times
            values, times = np.hsplit(_numbers(chunk, decimal_marks), [axes])
            if values[:, d:].any():
                line = chunk[np.argwhere(values[:, d:])[0, 0]][0]
                raise TableError(
                    f"this point has {axes} coordinates, but {wanted(d)}. Rename the others", line
                )
            if not count and not self.layout.header:
                announced = _announced([cells for _, cells in chunk[:_HEAD_LINES]], d)
            count += len(chunk)
            yield [line for line, _ in chunk], np.hstack([values[:, :d], times])
        if announced == count - 1:
            message = "this line seems to count the points below it. Remove it, or add a header if it is one"
            raise TableError(message, self.layout.first_line)


def _announced(table: list[tuple[str, ...]], d: int) -> int | None:
    """Reads a first row like "4 2" above rows of decimals."""
    first, *others = table
    is_whole = all(cell.strip().isdecimal() for cell in first) and (d == 1 or int(first[1]) == d)
    are_decimal = len(others) > 1 and all("." in "".join(cells) for cells in others)
    return int(first[0]) if is_whole and are_decimal else None


def _coordinate_cells(lines: Iterator[str], layout: Layout) -> Iterator[tuple[int, tuple[str, ...]]]:
    header = layout.header and split(layout.header.text, layout.delimiter)
    for number, cells in rows(lines, layout.delimiter, layout.first_line):
        if not "".join(cells).strip() or cells == header:
            continue
        if cells[0].lower().strip(": ") in _SUMMARIES:
            raise TableError(f"the row {cells[0]!r} looks like a summary, not a point. Remove it", number)
        if layout.delimiter == "\t" and len(cells) != layout.most_cells:
            # Editors mix tabs and spaces.
            words = " ".join(cells).split()
            cells = words if len(words) == layout.most_cells and all(map(is_number, words)) else cells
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
