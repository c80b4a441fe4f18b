"""Where a table's titles and header end, and its rows begin."""

import re
from collections import Counter

from fraclap.files.header import column_names, coordinate_names
from fraclap.files.text import Line, TableError, is_number, split

_UNIT = re.compile(r"[(\[].*[)\]]|[cmkµμn]?m|in|ft|[-=]+")
_DAMAGED_NUMBER = re.compile(r"[-+]?\.?\d.*|#.*|n/?a|null|none", re.IGNORECASE)
_DATE = re.compile(r"\d+[-/]\d+[-/]\d+|\d\d\.\d\d\.\d{4}")
_ONLY_FIGURES = re.compile(r"\W*\d[\W\deE]*")


def without_titles(lines: list[Line], delimiter: str | None) -> list[Line]:
    """Keeps whatever may be a damaged point, so that it is reported rather than lost."""
    table = [split(line.text, delimiter) for line in lines]
    width = usual_width(table)
    start, below_header = None, False
    for index, (line, cells) in enumerate(zip(lines, table, strict=True)):
        filled = [cell.strip() for cell in cells if cell.strip()]
        if not filled or (index == 0 and not cells[0] and filled == counting(width - 1)):
            continue  # An empty row, or the header that pandas gives an index and unnamed columns.
        if all(map(is_number, filled)):
            return lines[index if start is None else start :]
        if not _numeric(cells) and coordinate_names(column_names(line.text, delimiter)):
            # Lines such as "alpha, 1.5" belong to the title if a header follows, unless they look like rows.
            if start is not None and _numeric(table[start]) != _numeric(table[-1]):
                start = None
            below_header = below_header or filled_width(cells) == width
        elif start is None and (
            is_number(filled[0])
            or (below_header and not all(map(_UNIT.fullmatch, filled)))
            or (
                filled_width(cells) == width
                and (_numeric(cells) or all(map(_DAMAGED_NUMBER.fullmatch, filled)))
            )
            or (delimiter is not None and _numeric(cells) == _numeric(table[-1]) != [])
            or (_ONLY_FIGURES.fullmatch(line.text) and not _DATE.search(line.text))
        ):
            start = index
    if start is None:
        raise TableError("found no points: expected rows of numbers", lines[-1].number if lines else None)
    return lines[start:]


def filled_width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)


def usual_width(table: list[list[str]]) -> int:
    """Finds the usual width of the rows and their header.

    In a tie the lower rows win, since titles come first.
    """
    rows = (cells for cells in reversed(table) if _numeric(cells) or coordinate_names(cells))
    widths = Counter(map(filled_width, rows))
    return max(widths, key=widths.__getitem__, default=0)


def counting(count: int) -> list[str]:
    return [str(number) for number in range(count)]


def _numeric(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if is_number(cell)]
