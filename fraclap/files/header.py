"""Which columns a header names as coordinates, and as the time."""

import re
import warnings

from fraclap.errors import FraclapWarning
from fraclap.files.text import Line, TableError, split

# A unit, or COMSOL's "@ t=1". A number in brackets is a unit only after a space: x(1) is a coordinate.
_UNIT = re.compile(
    r"\s*(\([^\d()][^()]*\)|\[(?![xyzXYZ]\])[^\d\[\]][^\[\]]*\]|(?<= )[(\[]1(/[^()\[\]]*)?[)\]])"
    r'|\s*@( \d+:)?( ?[^\s,;"=]+=[^\s,;"]+(; )?)+'
)
_PLACE = r"(?:coord(?:inate)?s?|coor|location|loc|position|pos|points?|node)"
_NAMED_AXIS = re.compile(rf"{_PLACE}+([xyz]|\d)|([xyz]){_PLACE}")
# So that white space between cells does not cut these names.
_TWO_WORDS = re.compile(rf"(?i)\b([xyz]) ({_PLACE})\b|\b(node) (number|label|id)\b")
_POLAR = ({"r", "rho", "radius"}, {"theta", "phi", "θ", "φ", "angle", "z"})
_COORDINATE = re.compile(r"[xyz]|x\d{1,6}")
_SMALL_T, _CAPITAL_T = re.compile(r"\bt\b"), re.compile(r"\bT\b")
_INDEX_NAMES = {"", "i", "id", "index", "idx", "n", "no", "nr", "node", "nodeid", "point", "row", "unnamed0"}
_INDEX_NAMES |= {"nodenumber", "nodelabel", "cellnumber", "pointid"}


def column_names(line: str, delimiter: str | None) -> list[str]:
    line = _TWO_WORDS.sub(r"\1\2\3\4", _UNIT.sub("", line))
    return [plain_name(cell) for cell in split(line.lstrip("#% "), delimiter)]


def plain_name(name: str) -> str:
    """Drops case, units and punctuation: "X_1 [mm]" is x1, "Points:0" is x0, and "Y Location" is y."""
    name = re.sub(r"[\W_]", "", _UNIT.sub("", name)).lower()
    if not (match := _NAMED_AXIS.fullmatch(name)):
        return name
    axis = match[1] or match[2]
    # Unlike ParaView's Points:1, a lone "point 1" or "node 1" is a label.
    return axis if axis.isalpha() else f"x{axis}" if name.startswith(("points", "coor")) else name


def check_other_names(names: list[str], header: Line | None, is_sure: bool = True) -> None:
    """Takes the names of columns that serve as coordinates, though none says so.

    Unless it `is_sure` that they are names and not a title, only polar ones matter.
    """
    listed = _listed(names)
    if all(kind & set(names) for kind in _POLAR):
        message = (
            f"the columns {listed} look polar or axisymmetric. Give Cartesian ones, named x, y, z or x1, x2"
        )
        raise TableError(message, header and header.number)
    if is_sure and not all(name.isdigit() for name in names):
        axes = "x1" if len(names) == 1 else f"x1 to x{len(names)}, in that order"
        warnings.warn(f"the columns {listed} are taken as {axes}", FraclapWarning, stacklevel=2)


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


def coordinate_columns(names: list[str], d: int, header: Line | None) -> list[int]:
    """Finds the coordinates' columns, in the order of the axes.

    There may be more than d, as with the z of a flat mesh.
    """
    found = coordinate_names(names)
    first = 0 if "x0" in found else 1
    numbered = [f"x{first + axis}" for axis in range(len(found))]
    for axes in (numbered, list("xyz"[: len(found)])):
        if len(found) >= d and sorted(found) == sorted(axes):
            return [names.index(axis) for axis in axes]
    check_other_names(names, header, is_sure=False)
    listed = _listed(found or names)
    raise TableError(
        f"the header has the coordinates {listed}, but {wanted(d)}, once each", header and header.number
    )


def wanted(d: int) -> str:
    numbered = "x1" if d == 1 else f"x1 to x{d}"
    return f"d = {d} needs columns named {numbered}" + (f" or {', '.join('xyz'[:d])}" if d <= 3 else "")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + ", ..." * (len(names) > 8)
