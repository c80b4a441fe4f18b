"""Vertices as text: one ring or several, under titles and above notes, and the two layouts of airfoils."""

import re
import warnings
from itertools import pairwise

import numpy as np

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.header import column_names, coordinate_names
from fraclap.files.table import Table
from fraclap.files.text import TableError, is_comment, is_number, number_in, split

_RING_COLUMNS = {
    "ring",
    "ringid",
    "loop",
    "part",
    "partid",
    "polygon",
    "polygonid",
    "contour",
    "path",
    "shape",
}
# NaN, GMT's >, and the 999 999 between the elements of an airfoil.
_SEPARATOR = re.compile(r"(?i)\s*(>.*|(nan[\s,;]*){2,3}|(999\.?0*[\s,;]*){2})")
# NACA's tables put dots where they have no ordinate.
_NO_ORDINATE = re.compile(r"\s*\S+\s+\.{3,}\s*")
_DECIMAL = re.compile(r"[-+]?\d*\.\d+([eEdD][-+]?\d+)?")
_DAMAGED = re.compile(r"(?i)[-+]?\.?\d[\d.]*[a-z]{0,2}\d*|#.*|n/?a|null|none|")
_NO_RING_IS_LONGER = 2**62


def read_pieces(lines: list[str]) -> list[Array]:
    """Returns the runs of vertices that blank lines, comments, counts or a column of labels set apart."""
    lines = ["" if _SEPARATOR.fullmatch(line) else line.rstrip("\n") for line in lines]
    kept = [number for number, line in enumerate(lines, 1) if not _NO_ORDINATE.fullmatch(line)]
    ranks = {number: rank for rank, number in enumerate(kept)}
    lines = [line if number in ranks else "" for number, line in enumerate(lines, 1)]
    has_header = any(_is_header(line) for line in lines[:100])
    if has_header:
        _blank_footer(lines)
    counts = [] if has_header else _as_bare_rows(lines)
    d = 3 if not has_header and {len(_words(line)) for line in lines if _is_bare(line)} == {3} else 2
    try:
        table = Table(iter(lines), 2)
        ((numbers, points),) = table.chunks(_NO_RING_IS_LONGER)
    except TableError:
        if d == 2:
            raise
        table = Table(iter(lines), 3)
        ((numbers, points),) = table.chunks(_NO_RING_IS_LONGER)
        if np.ptp(points[:, 2]):
            raise TableError("the third column is not constant: add a header that names x and y") from None
    labels, layout = [""] * len(numbers), table.layout
    for column in (k for k, name in enumerate(layout.names) if layout.header and name in _RING_COLUMNS):
        cells = ["".join(split(lines[number - 1], layout.delimiter)[column:][:1]) for number in numbers]
        if len(set(cells)) <= len(cells) / 3:
            labels = [f"{old}\0{new}" for old, new in zip(labels, cells, strict=True)]
    steps = np.diff([ranks[number] for number in numbers])
    # Some files have a blank line after every row.
    is_cut = (steps > min(steps, default=1)) | np.array([old != new for old, new in pairwise(labels)], bool)
    if len(counts) == 2 and sum(counts) == len(points):
        return np.split(points[:, :2], counts[:1])
    return np.split(points[:, :2], np.flatnonzero(is_cut) + 1)


def _words(line: str) -> list[str]:
    line = re.sub(r'[()\[\]"]', " ", line).strip(" \t,;")
    words = re.split(r"[\s;|]+", line)
    has_decimal_commas = len(words) > 1 and "." not in line and not re.search(r",\s|\s,", line)
    return words if has_decimal_commas else re.split(r"[\s;|,]+", line)


def _is_bare(line: str) -> bool:
    words = _words(line)
    return 2 <= len(words) <= 3 and all(map(is_number, words))


def _is_header(line: str) -> bool:
    names = max((column_names(line, mark) for mark in (",", ";", "\t", "|", None)), key=_coordinates)
    return _coordinates(names) >= 2 and (len(names) > 2 or names != sorted(names))


def _coordinates(names: list[str]) -> int:
    return len(coordinate_names(names))


def _is_note(line: str) -> bool:
    """Tells a title or a footer from a vertex that is damaged, which must be reported."""
    words = _words(line)
    if len(words) <= 3 and all(map(_DAMAGED.fullmatch, words)):
        return not any(map(_DECIMAL.match, words)) and len(words) == 1
    return not (_DECIMAL.fullmatch(words[0]) and (len(words) == 2 or is_number(words[1])))


def _blank_footer(lines: list[str]) -> None:
    for index in reversed(range(len(lines))):
        if any(map(is_number, _words(lines[index]))) or not _is_note(lines[index]):
            break
        lines[index] = ""


def _as_bare_rows(lines: list[str]) -> list[int]:
    """Blanks titles, footers and counts. Returns those of the two sides, in Lednicer's layout."""
    bare = [index for index, line in enumerate(lines) if _is_bare(line)]
    if len(bare) < 3:
        return []
    for index, line in enumerate(lines):
        words = _words(line)
        # MSES puts the four sides of its grid under the title.
        is_box = index < bare[0] and len(words) == 4 and all(map(is_number, words))
        if bare[0] <= index <= bare[-1]:
            is_count = len(words) == 1 and words[0].isdecimal() and int(words[0]) == _run(lines, index + 1)
            lines[index] = "" if is_count else re.sub(r"[()\[\]]", "", line).rstrip(", ")
        elif is_box or (_is_note(line) and not is_comment(line) and not _names_columns(line, lines[bare[0]])):
            lines[index] = ""
    words, others = _words(lines[bare[0]]), [_words(lines[index]) for index in bare[1:]]
    first, rest = (
        np.array([[number_in(word) for word in row[:2]] for row in rows], float) for rows in ([words], others)
    )
    counts = [int(each) for each in first[0] if each.is_integer() and each >= 0]
    if len(words) != 2 or len(counts) != 2:
        return []
    is_far = (first - rest.max(axis=0)).max() > np.ptp(rest, axis=0).max()
    is_lednicer = min(counts) > 1 and (
        (
            sum(counts) == len(rest)
            and rest[0, 0] == rest[:, 0].min()
            and (is_far or (rest[0] == rest[counts[0]]).all())
        )
        or (is_far and np.abs(rest).max() < 1.5)
    )
    is_count = counts[0] == len(rest) and counts[1] <= 3
    if is_lednicer or (
        is_count and (is_far or ("." not in words[0] and all("." in "".join(row) for row in others)))
    ):
        lines[bare[0]] = ""
    elif is_count:
        message = f"line {bare[0] + 1} is taken as a vertex. If it counts the vertices below it, remove it"
        warnings.warn(message, FraclapWarning, stacklevel=2)
    return counts if is_lednicer else []


def _names_columns(line: str, row: str) -> bool:
    """Tells a header of other names than x and y, which the table's reader must see."""
    words = _words(line)
    return len(words) == len(_words(row)) and all(word.isalpha() for word in words)


def _run(lines: list[str], start: int) -> int:
    return next((k for k in range(start, len(lines)) if not _is_bare(lines[k])), len(lines)) - start
