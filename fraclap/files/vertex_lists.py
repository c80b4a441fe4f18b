"""Vertices as text: one ring or several, under titles and above notes, and the two layouts of airfoils."""

import re
import warnings
from itertools import pairwise

import numpy as np

from fraclap.checks import Array
from fraclap.errors import FraclapWarning
from fraclap.files.frames import column_names, coordinate_names
from fraclap.files.layout import Layout
from fraclap.files.points import HEAD_LINES, Table
from fraclap.files.text import TableError, is_comment, is_number, number_in, split

# The names of a column that labels the rings.
_RING = re.compile(r"(ring|loop|part|polygon|contour|path|shape)(id)?")
# NaN, or GMT's >.
_SEPARATOR = re.compile(r"(?i)\s*(>.*|(nan[\s,;]*){2,3})")
_BETWEEN_ELEMENTS = re.compile(r"\s*(999\.?0*[\s,;]*){2}")
_HUNDREDS = re.compile(r"(?<![\d.,])[1-9]\d\d|[eE]\+?0*[2-9]")
# NACA's tables put dots where they have no ordinate.
_NO_ORDINATE = re.compile(r"\s*\S+\s+\.{3,}\s*")
_DECIMAL = re.compile(r"[-+]?\d*\.\d+([eEdD][-+]?\d+)?")
# Columns of fixed width leave no space before a minus sign.
_RUN_TOGETHER = re.compile(rf"{_DECIMAL.pattern}(?=-){_DECIMAL.pattern}")
_IN_BRACKETS = re.compile(r"\([0.]*[1-9][\d.]*\)")
_KEY = re.compile(r"[^\W\d]\S+[:=]")
_WORD = re.compile(r"(?i)(?!nan|null|none|inf)[^\W\d]{2}")
_DAMAGED = re.compile(r"(?i)[-+]?\.?\d[\d.]*[a-z]{0,2}\d*|#.*|n/?a|null|none|")


def read_pieces(lines: list[str]) -> list[Array]:
    """Returns the runs of vertices that blank lines, comments, counts or a column of labels set apart."""
    lines = ["" if _SEPARATOR.fullmatch(line) else line.rstrip("\n") for line in lines]
    # 999 999 parts the elements of an airfoil, but among large numbers it is a vertex.
    parted = ["" if _BETWEEN_ELEMENTS.fullmatch(line) else line for line in lines]
    lines = lines if any(_is_bare(line) and _HUNDREDS.search(line) for line in parted) else parted
    kept = [number for number, line in enumerate(lines, 1) if not _NO_ORDINATE.fullmatch(line)]
    ranks = {number: rank for rank, number in enumerate(kept)}
    lines = [line if number in ranks else "" for number, line in enumerate(lines, 1)]
    if _has_header(lines):
        _blank_footer(lines)
        return _cut(lines, ranks, *_rows(lines))
    upper_side = _as_bare_rows(lines)
    layout, numbers, points = _rows(lines)
    return np.split(points, [upper_side]) if upper_side else _cut(lines, ranks, layout, numbers, points)


def _rows(lines: list[str]) -> tuple[Layout, list[int], Array]:
    """Returns the layout, line numbers and vertices. Without a header, a third column must be constant."""
    try:
        table = Table(iter(lines), 2)
    except TableError:
        if {len(_words(line)) for line in lines if _is_bare(line)} != {3} or _has_header(lines):
            raise
        table = Table(iter(lines), 3)
    ((numbers, points),) = table.chunks(len(lines))
    if np.ptp(points[:, 2:], axis=0).any():
        raise TableError("the third column is not constant: add a header that names x and y")
    return table.layout, numbers, points[:, :2]


def _cut(
    lines: list[str], ranks: dict[int, int], layout: Layout, numbers: list[int], points: Array
) -> list[Array]:
    labels = []
    for column in [k for k, name in enumerate(layout.names) if layout.header and _RING.fullmatch(name)]:
        cells = ["".join(split(lines[number - 1], layout.delimiter)[column:][:1]) for number in numbers]
        labels += [cells] * (len(set(cells)) <= len(cells) / 3)
    steps = np.diff([ranks[number] for number in numbers])
    # Some files have a blank line after every row.
    is_cut = steps > min(steps, default=1)
    if labels:
        is_cut = np.array([old != new for old, new in pairwise(zip(*labels, strict=True))])
    return np.split(points, np.flatnonzero(is_cut) + 1)


def _words(line: str) -> list[str]:
    line = re.sub(r'[()\[\]"]', " ", line).strip(" \t,;")
    words = re.split(r"[\s;|]+", line)
    has_decimal_commas = len(words) > 1 and "." not in line and not re.search(r",\s|\s,", line)
    return words if has_decimal_commas else re.split(r"[\s;|,]+", line)


def _is_bare(line: str) -> bool:
    words = _words(line)
    return 2 <= len(words) <= 3 and all(map(is_number, words))


def _has_header(lines: list[str]) -> bool:
    for line in lines[:HEAD_LINES]:
        splits = (column_names(line, mark) for mark in (",", ";", "\t", "|", None))
        names = max(splits, key=lambda names: len(coordinate_names(names)))
        if len(coordinate_names(names)) >= 2 and (len(names) > 2 or names != sorted(names)):
            return True
    return False


def _is_note(line: str, is_first: bool = False) -> bool:
    """Tells whether a line is a title or a footer, rather than a damaged vertex that must be reported."""
    words, cells = _words(line), re.split(r"[,;\t]", line.strip())
    if _RUN_TOGETHER.fullmatch(words[0]):
        return False
    if len(words) == 2 and _KEY.fullmatch(words[0]):
        return True
    if len(words) <= 3 and all(map(_DAMAGED.fullmatch, words)):
        return len(words) == 1 and not _DECIMAL.match(words[0])
    if 2 <= len(cells) <= 3 and all(map(is_number, cells[1:])) and len(words) <= len(cells) + 1:
        return False
    if len(words) == 2 and _DECIMAL.fullmatch(words[1]):
        return is_first and words[0].isalpha()
    return not (all(map(is_number, words[:2])) or (len(words) == 2 and _DECIMAL.fullmatch(words[0])))


def _blank_footer(lines: list[str]) -> None:
    for index in reversed(range(len(lines))):
        if any(map(is_number, _words(lines[index]))) or not _is_note(lines[index]):
            break
        lines[index] = ""


def _blank_notes_below(lines: list[str], last: int) -> None:
    """Blanks the notes below the last vertex. What may be a damaged vertex stays, and so is reported."""
    below = [line if "," in lines[last] else line.replace(",", ".") for line in lines[last + 1 :]]
    may_be_a_ring = sum(map(_is_labelled, below)) >= 3
    # After a first note, or a blank line that is not the rule, a line need not look so unlike a vertex.
    has_begun = not below[0].strip() and bool(lines[last - 1].strip())
    for index, line in enumerate(below, last + 1):
        words = _words(line)
        if _is_labelled(line):
            is_note = is_comment(line) or (has_begun and not may_be_a_ring and _is_note(lines[index]))
        elif has_begun:
            is_prose = _WORD.match(words[0]) or (len(words) > 2 and not any(map(is_number, words[1:3])))
            # An arrow records the correction of a vertex.
            is_note = _is_note(line) or bool(is_prose) or "->" in line
        else:
            is_note = _is_note(lines[index]) and not _is_garbled(words)
        has_begun |= is_note and bool(line.strip())
        lines[index] = "" if is_note else lines[index]


def _is_labelled(line: str) -> bool:
    return [is_number(word) for word in _words(line)] == [False, True, True]


def _is_garbled(words: list[str]) -> bool:
    """Tells whether two words are numbers but for a slip, unlike "61 points" or "Version 2"."""
    has_number = any(map(is_number, words))
    return len(words) == 2 and has_number and not any(map(_WORD.match, words))


def _as_bare_rows(lines: list[str]) -> int:
    """Blanks titles, footers and counts. In Lednicer's layout, returns the upper side's count, and else 0."""
    bare = [index for index, line in enumerate(lines) if _is_bare(line)]
    if len(bare) < 3:
        return 0
    first = next(index for index, line in enumerate(lines) if line.strip())
    _refuse_doubtful(lines, bare, first)
    for index, line in enumerate(lines[: bare[-1] + 1]):
        words = _words(line)
        # MSES puts the four sides of its grid under the title.
        is_box = index < bare[0] and len(words) == 4 and all(map(is_number, words))
        is_for_table = is_comment(line) or (index < bare[0] and _names_columns(line, lines[bare[0]]))
        if index >= bare[0]:
            is_count = len(words) == 1 and words[0].isdecimal() and int(words[0]) == _run(lines, index + 1)
            lines[index] = "" if is_count else re.sub(r"[()\[\]]", "", line).rstrip(", ")
        elif is_box or (_is_note(line, index == first) and not is_for_table):
            lines[index] = ""
    if lines[bare[-1] + 1 :]:
        _blank_notes_below(lines, bare[-1])
    return _blank_counts(lines, bare)


def _refuse_doubtful(lines: list[str], bare: list[int], first: int) -> None:
    """Refuses a vertex that would pass for a title, and brackets that may stand for minus signs."""
    above = lines[bare[0] - 1] if bare[0] else ""
    is_like_a_row = _is_labelled(above) and all(map(_DECIMAL.fullmatch, _words(above)[1:]))
    # The first line may be a name such as HQ 1.5 9.0.
    if is_like_a_row and not is_comment(above) and (bare[0] - 1 > first or above.strip().count("\t") == 1):
        raise TableError(
            "this may be a title or a vertex. Remove its first word, or put # before it", bare[0]
        )
    bracketed = [index for index in bare if _IN_BRACKETS.search(lines[index])]
    if bracketed and not any(word[0] in "-−" for index in bare for word in _words(lines[index])):
        raise TableError("a number in brackets may be negative. Write it with its sign", bracketed[0] + 1)


def _blank_counts(lines: list[str], bare: list[int]) -> int:
    """Blanks a first row that counts the vertices or an airfoil's sides. Returns the upper side's count."""
    words, *others = (_words(lines[index]) for index in bare)
    values = np.array([[number_in(word) for word in row[:2]] for row in (words, *others)], float)
    counts, rest = [int(each) for each in values[0] if each.is_integer() and each >= 0], values[1:]
    if len(words) != 2 or len(counts) != 2:
        return 0
    is_far = (values[0] - rest.max(axis=0)).max() > np.ptp(rest, axis=0).max()
    adds_up = min(counts) > 1 and sum(counts) == len(rest) and rest[0, 0] == rest[:, 0].min()
    if adds_up and (is_far or (rest[0] == rest[counts[0]]).all()):
        lines[bare[0]] = ""
        return counts[0]
    # Some airfoils' counts are wrong, but their chord is 1.
    is_miscount = is_far and min(counts) > 1 and np.abs(rest).max() < 1.5
    may_count = counts[0] == len(rest) and counts[1] <= 3
    stands_out = is_far or ("." not in words[0] and all("." in "".join(row) for row in others))
    if is_miscount or (may_count and stands_out):
        lines[bare[0]] = ""
    elif may_count:
        message = f"line {bare[0] + 1} is taken as a vertex. If it counts the vertices below it, remove it"
        warnings.warn(message, FraclapWarning, stacklevel=2)
    return 0


def _names_columns(line: str, row: str) -> bool:
    """Tells whether a line is a header with other names than x and y, which `Table` must see."""
    words = _words(line)
    return len(words) == len(_words(row)) and all(word.isalpha() for word in words)


def _run(lines: list[str], start: int) -> int:
    return next((k for k in range(start, len(lines)) if not _is_bare(lines[k])), len(lines)) - start
