"""Recognises a structured format by its first bytes, so that no such file is read as a table."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fraclap.errors import InputError
from fraclap.files.text import TableError, decoded

# The bytes that are searched for a signature.
_HEAD = 2**16
_COMMENTS = r"\A(?:\s*#.*\n)*+\s*"
_PAIR = r"[-+.\d][-+.\deE]*[ \t]+[-+.\d]"

_AXES = r"\s*(?:ZM?|M)?\s*"
# A title may be "Triangle (3 4 5)", so those with rings need a second bracket.
WKT_START = (
    rf"(?i:\b(?:(?:MULTI)?(?:POLYGON|LINESTRING|LINEARRING|CIRCULARSTRING){_AXES}"
    rf"|(?:TRIANGLE|TIN|POLYHEDRALSURFACE|CURVEPOLYGON|COMPOUNDCURVE|MULTICURVE|MULTISURFACE){_AXES}\(\s*)"
    rf"(?=\((?:[(\s]|EMPTY\s*,)*{_PAIR}))"
)

_READ = {
    "Gmsh": r"\A\s*\$(MeshFormat|Comments)",
    "VTK": r"(?i)\A\s*# vtk DataFile",
    "VTK XML": r"<VTKFile\b",
    "PLY": r"\Aply\s+(format|comment)\b",
    "OFF": _COMMENTS + r"(ST)?C?N?OFF(\s|\d)",
    "STL": r"(?is)\A\s*solid\b.*?facet\s+normal",
    "OBJ": _COMMENTS + rf"(?=(v[tn]?|[ogs]|mtllib|usemtl)\s)(?s:.*?)^[ \t]*v[ \t]+{_PAIR}",
    "Abaqus": r"(?i)^[ \t]*\*(node|heading|part|include)[ \t]*(,|$)",
    "Tecplot": r'(?i)^[ \t]*(VARIABLES\s*=(\s*"|(?s:.*?)^[ \t]*ZONE\b)|ZONE\b.*(=\s*(FE|BLOCK)|\bJ\s*=))',
    "COMSOL sectionwise": r"^% Coordinates[ \t]*\n",
    "Medit": _COMMENTS + "MeshVersionFormatted",
    "SU2": r"^NDIME\s*=",
    "Nastran": r"(?i:^[ \t]*BEGIN\s+BULK\b)|^GRID[ \t*,]+\d+[ \t,](?s:.*)^(GRID|ENDDATA)",
    "GeoJSON": r"\A(\s*(//|```).*\n)*+\s*\{",
    "WKT": _COMMENTS + rf"(SRID=\d+;)?((?i:GEOMETRYCOLLECTION{_AXES})\(|{WKT_START})",
}
# With its suffix, less of a format's signature will do.
_LOOSER = {
    ".obj": ("OBJ", r"^[ \t]*v[tn]?[ \t]"),
    ".stl": ("STL", r"(?i)\x00|\bfacet\b"),
    ".ply": ("PLY", r"^end_header"),
} | dict.fromkeys((".bdf", ".nas", ".blk"), ("Nastran", r"(?i)^(\$|(GRID|INCLUDE|CEND|SOL)\b)"))
_TO_OUTLINE = "GeoJSON, WKT or a list of vertices"
_TO_MESH = "a mesh such as STL or .msh, as Gmsh and FreeCAD can"
_TO_VTU = ".vtu or CSV, as ParaView can"
_NOT_READ = {
    "SVG": (r"<svg\b", _TO_OUTLINE),
    "DXF": (r"\A(\s*999\s*\n.*\n)*\s*0\s*\nSECTION|\AAutoCAD Binary DXF", _TO_OUTLINE + ", or to STL"),
    "DWG": (r"\AAC10\d\d\x00", _TO_OUTLINE + ", or to STL"),
    "KML": (r"<kml\b", "GeoJSON"),
    "Shapefile": (r"\A\x00\x00'\n", "GeoJSON"),
    "PDF or PostScript": (r"\A%(PDF-|!PS)", _TO_OUTLINE),
    "PNG or JPEG": (r"\A(.PNG\n|.{4,6}(JFIF|Exif)\x00)", _TO_OUTLINE),
    "STEP": (r"\A\s*ISO-10303", _TO_MESH),
    "IGES": (r"\A.{72}S[ 0]{6}1$", _TO_MESH),
    "BREP": (r"^CASCADE Topology", _TO_MESH),
    "Parasolid": (r"\A\*\*ABCDEFG", _TO_MESH),
    "Gmsh geometry": (r"^\s*Point\s*\(\w+\)\s*=|^SetFactory\(", "a mesh: gmsh -2 or gmsh -3 writes one"),
    "Gmsh 1": (r"\A\s*\$NOD\b", "version 2 or 4 of .msh"),
    "glTF": (r'\AglTF|\A\s*\{(?s:.*)"asset"\s*:\s*\{', "STL, OBJ or PLY"),
    "HDF5 or NetCDF": (r"\A(.HDF\n|CDF[\x01\x02\x05])", _TO_VTU),
    "binary Tecplot": (r"\A#!(TDV|SZPLT)", "Tecplot's text format"),
    "MATLAB": (r"\AMATLAB \d\.\d MAT-file", "CSV, as writematrix does"),
    "Parquet": (r"\APAR1", "CSV or .npy"),
    "Fluent mesh or plot": (r'\A\s*\((\d+ ["(]|title ")', "an ASCII export of the nodes"),
    "ANSYS archive": (r"^NBLOCK,", "a table of the nodes, as NLIST writes"),
    "LS-DYNA": (r"^\*KEYWORD", _TO_VTU),
    "OpenFOAM": (r"^FoamFile\b", ".vtu, as foamToVTK does"),
    "I-DEAS universal": (r"\A    -1\s*\n +(151|164|2411|2420)\s*\n", ".msh, as Gmsh can"),
    "Netgen": (r"^mesh3d\s*\ndimension", "Gmsh's .msh"),
    "COMSOL mesh or grid": (
        r"^# Major & minor version|^% Grid[ \t]*\n",
        "its spreadsheet or sectionwise export",
    ),
}
_LAST_RESORT = {
    "XML": (r"\A\s*<[?!A-Za-z][^<>]*>\s*<", _TO_VTU),
    "JSON": (r"\A\s*\[\s*[\[{]", "GeoJSON or CSV"),
}
_BY_SUFFIX = {"stp": "STEP", "step": "STEP", "igs": "IGES", "iges": "IGES", "svg": "SVG", "dxf": "DXF"}


@contextmanager
def opened(path: str | os.PathLike[str], what: str) -> Iterator[io.BufferedReader]:
    """Opens a user's file, and puts its name before whatever is found wrong with it."""
    try:
        with Path(path).expanduser().open("rb", buffering=_HEAD) as file:
            assert isinstance(file, io.BufferedReader)
            yield file
    except TableError as error:
        raise InputError(f"{path}{error}") from None
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror or error}") from None


def format_of(file: io.BufferedReader) -> str | None:
    """Returns the name of the file's format, or None for a table. Refuses a known one that is not read."""
    start, suffix = file.peek(_HEAD)[:_HEAD], Path(file.name).suffix.lower()
    # Binary STL has no signature, but its length follows from its count of triangles.
    stl_size = 84 + 50 * int.from_bytes(start[80:84], "little")
    if len(start) >= 84 and os.fstat(file.fileno()).st_size == stl_size:
        return "STL"
    head = decoded(start)
    _refuse(head, _NOT_READ)
    for name, signature in _READ.items():
        if re.search(signature, head, re.MULTILINE):
            return name
    _refuse(head, _LAST_RESORT)
    if name := _BY_SUFFIX.get(suffix[1:], ""):
        raise _not_read(name, _NOT_READ[name][1])
    if suffix in _LOOSER and re.search(_LOOSER[suffix][1], head, re.MULTILINE):
        return _LOOSER[suffix][0]
    if suffix in (".node", ".ele", ".poly") and re.match(_COMMENTS + r"\d+([ \t]+\d+){1,3}\s*(#.*)?\n", head):
        if suffix != ".node":
            raise _not_read(f"Triangle's {suffix}", "a mesh, and name that by its .node file")
        return "Triangle"
    return None


def _refuse(head: str, formats: dict[str, tuple[str, str]]) -> None:
    for name, (signature, better) in formats.items():
        if re.search(signature, head, re.MULTILINE):
            raise _not_read(name, better)


def _not_read(name: str, better: str) -> TableError:
    return TableError(f"this is {name}, a format that is not read. Convert it to {better}")
