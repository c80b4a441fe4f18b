"""Which columns a header names as coordinates, and as the time."""

import re

from fraclap.files.text import Line, TableError, split

_UNIT = re.compile(r"\s*(\([^\d()][^()]*\)|\[[^\d\[\]][^\[\]]*\])")
_COORDINATE = re.compile(r"[xyz]|x\d{1,6}")
_SMALL_T, _CAPITAL_T = re.compile(r"\bt\b"), re.compile(r"\bT\b")
_INDEX_NAMES = {"", "i", "id", "index", "idx", "n", "no", "nr", "node", "nodeid", "point", "row", "unnamed0"}


def column_names(line: str, delimiter: str | None) -> list[str]:
    """Lists the names without case, units and punctuation: "X_1 [mm]" is x1."""
    cells = split(_UNIT.sub("", line).lstrip("#% "), delimiter)
    return [re.sub(r"[\W_]", "", cell).lower() for cell in cells]


def coordinate_names(names: list[str]) -> list[str]:
    return [name for name in names if _COORDINATE.fullmatch(name)]


def time_columns(names: list[str], header: Line) -> list[int]:
    """Finds the column t or time, if there is one. A capital T is not one: it is as often a temperature."""
    found = [column for column, name in enumerate(names) if name in ("t", "time")]
    if "t" in names and not _SMALL_T.search(_UNIT.sub("", header.text)):
        found.remove(names.index("t"))
    elif "t" in names and _CAPITAL_T.search(_UNIT.sub("", header.text)):
        raise TableError("the header has both t and T. Rename T", header.number)
    if len(found) > 1:
        raise TableError("the header has several columns of times. Keep one", header.number)
    return found


def may_be_sentence(words: list[str]) -> bool:
    """Tells a line like "the x and y of a mesh", which cannot change the order of the axes."""
    found = coordinate_names(words)
    return found != words and found == sorted(found)


def is_index(name: str) -> bool:
    return name in _INDEX_NAMES


def coordinate_columns(names: list[str], d: int, header: Line) -> list[int]:
    """Finds the coordinates' columns, in the order of the axes.

    There may be more than d, as with the z of a flat mesh.
    """
    found = coordinate_names(names)
    first = 0 if "x0" in found else 1
    numbered = [f"x{first + axis}" for axis in range(len(found))]
    for axes in (numbered, list("xyz"[: len(found)])):
        if len(found) >= d and sorted(found) == sorted(axes):
            return [names.index(axis) for axis in axes]
    listed = ", ".join(found[:8]) + (", ..." if len(found) > 8 else "")
    raise TableError(f"the header has the coordinates {listed}, but {wanted(d)}, once each", header.number)


def wanted(d: int) -> str:
    numbered = "x1" if d == 1 else f"x1 to x{d}"
    return f"d = {d} needs columns named {numbered}" + (f" or {', '.join('xyz'[:d])}" if d <= 3 else "")
