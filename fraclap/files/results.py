"""Writes points with their values, in chunks: as text, as .npy, or on the user's own mesh as .vtu or .pvd."""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write
from fraclap.files.formats import format_of, opened
from fraclap.files.grids.grid import CORNERS, Grid, Indices, padded
from fraclap.files.grids.reading import read_grid

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_QUADRATIC = ("line3", "triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")
_MOST_TIMES = 1000  # Of a table's own column. More are scattered points in space and time, and no series.


@contextmanager
def result_writer(
    path: str | os.PathLike[str],
    d: int,
    names: Sequence[str],
    source: Path | None = None,
    times: Sequence[float] = (),
) -> Iterator[Callable[..., None]]:
    """Yields `write(points, *columns)`, with a column for each name. The suffix chooses the format.

    A bad destination is refused on entry. The file appears only if the block ends without an error.
    For ParaView, the cells come from the `source` of the points. Rows may repeat each point for all `times`.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if path.is_dir():
        raise InputError(f"the output {path} is a folder: name a file such as u.csv")
    if suffix not in (*_DELIMITERS, ".npy", ".vtu", ".pvd"):
        raise InputError(f"the output {path} must end in {', '.join(_DELIMITERS)}, .npy, .vtu or .pvd")
    if suffix in (".vtu", ".pvd") and d > 3:
        raise InputError(f"a {suffix} file holds three coordinates at most, but d = {d}: write .csv or .npy")
    if suffix == ".pvd":
        _check_series(path, names, source)
    header = [f"x{axis + 1}" for axis in range(d)] + list(names)
    with ExitStack() as stack:
        try:
            file = stack.enter_context(atomic_write(path))
        except OSError as error:
            raise InputError(f"cannot write {path} in {path.absolute().parent}: {error.strerror}") from None
        if suffix == ".npy":
            append = stack.enter_context(_array(file, len(header)))
        elif suffix == ".vtu":
            append = stack.enter_context(_vtu(file, d, names, _mesh_of(source), times))
        elif suffix == ".pvd":
            append = stack.enter_context(_pvd(file, path, d, names, _mesh_of(source), times))
        else:
            append = _table(file, header, _DELIMITERS[suffix])
        yield lambda points, *columns: append(np.column_stack([points, *columns]).astype("<f8"))


def _check_series(path: Path, names: Sequence[str], source: Path | None) -> None:
    if names[0] != "t":
        raise InputError("a .pvd file is a series in time, but the problem is steady: write .vtu")
    series = re.escape(str(path.parent.resolve() / path.stem)) + r"_\d{4,}\.vtu"
    if source and re.fullmatch(series, str(source.resolve())):
        raise InputError(f"the files of {path} could overwrite the input {source}: choose another name")


def _table(file: BinaryIO, header: list[str], delimiter: str) -> Callable[[Array], Any]:
    # np.loadtxt and gnuplot skip a header behind a #.
    file.write((("# " if delimiter == " " else "") + delimiter.join(header) + "\n").encode())
    row = delimiter.join(["%r"] * len(header)) + "\n"
    return lambda block: file.write((row * len(block) % tuple(block.ravel().tolist())).encode())


@contextmanager
def _array(file: BinaryIO, width: int) -> Iterator[Callable[[Array], Any]]:
    header = {"descr": "<f8", "fortran_order": False, "shape": (0, width)}
    np.lib.format.write_array_header_1_0(file, header)
    start = file.tell()
    yield lambda block: file.write(block.tobytes())
    # NumPy pads the header, so that the number of rows can grow in place.
    header["shape"] = (file.tell() - start) // (8 * width), width
    file.seek(0)
    np.lib.format.write_array_header_1_0(file, header)


@contextmanager
def _vtu(
    file: BinaryIO, d: int, names: Sequence[str], grid: Grid | None, times: Sequence[float]
) -> Iterator[Callable[[Array], Any]]:
    """Yields a writer to .vtu, in which each time gets its own arrays."""
    blocks: list[Array] = []
    yield blocks.append
    rows = np.vstack(blocks).reshape(-1, max(len(times), 1), d + len(names))
    values = {name: rows[:, 0, d + column] for column, name in enumerate(names)}
    if len(times) > 1:
        values = {
            f"{name} at t={t:.12g}": rows[:, moment, d + column]
            for column, name in enumerate(names)
            for moment, t in enumerate(times)
            if name != "t"
        }
    with TemporaryDirectory() as folder:
        _write_vtu(Path(folder, "u.vtu"), grid, rows[:, 0, :d], values)
        file.write(Path(folder, "u.vtu").read_bytes())


@contextmanager
def _pvd(
    file: BinaryIO, path: Path, d: int, names: Sequence[str], grid: Grid | None, times: Sequence[float]
) -> Iterator[Callable[[Array], Any]]:
    """Yields a writer to ParaView's series: `file` lists a .vtu file beside `path` for each time, ascending.

    The first of the `names` is t. Without `times`, the rows are grouped by it.
    """
    blocks: list[Array] = []
    found: set[float] = set()

    def append(block: Array) -> None:
        blocks.append(block)
        found.update(block[:, d])
        if len(found) > max(len(times), _MOST_TIMES):
            raise InputError(f"the points have over {_MOST_TIMES} times, each a file in .pvd: write .vtu")

    yield append
    rows, root = np.vstack(blocks), ElementTree.Element("VTKFile", type="Collection", version="0.1")
    series = ElementTree.SubElement(root, "Collection")
    with TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        for k, t in enumerate(sorted(found)):
            # A time that is listed twice must not double the mesh's nodes.
            own = rows[times.index(t) :: len(times)] if times else rows[rows[:, d] == t]
            name, values = f"{path.stem}_{k:04d}.vtu", dict(zip(names[1:], own[:, d + 1 :].T, strict=True))
            _write_vtu(Path(folder, name), grid, own[:, :d], values)
            ElementTree.SubElement(series, "DataSet", timestep=repr(float(t)), part="0", file=name)
        for written in list(Path(folder).iterdir()):
            written.replace(path.with_name(written.name))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def _write_vtu(path: Path, grid: Grid | None, points: Array, values: dict[str, Array]) -> None:
    """Writes values at the nodes of the `grid`, or without one at the `points`, which become vertices."""
    import meshio

    points = padded(grid.points if grid else points, 3)
    cells = (grid and grid.cells) or [("vertex", np.arange(len(points))[:, None])]
    with redirect_stderr(io.StringIO()):
        meshio.vtu.write(path, meshio.Mesh(points, cells, values))


def _mesh_of(source: Path | None) -> Grid | None:
    if source is None or not source.is_file():
        return None
    with opened(source, "points from") as file:
        if not (format_name := format_of(file)):
            return None
        grid = read_grid(file, format_name)
        cells = [_known_to_vtk(*block) for block in grid.whole_cells()]
        # meshio writes polyhedra only without the faces and lines beside them.
        return Grid(grid.points, [block for block in cells if "polyh" in block[0]] or cells)


def _known_to_vtk(kind: str, block: Indices) -> tuple[str, Indices]:
    """Returns a block of cells, with only their corners if their order is too high for VTK."""
    if (family := kind.rstrip("0123456789")) in CORNERS and kind not in _QUADRATIC:
        return family, block[:, : CORNERS[family]]
    return kind, block
