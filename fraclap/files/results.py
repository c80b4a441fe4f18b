"""Writes points with their values, in chunks."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError
from fraclap.files.atomic import atomic_write
from fraclap.files.vtu import vtu_writer

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}


@contextmanager
def result_writer(
    path: str | os.PathLike[str],
    d: int,
    names: Sequence[str],
    source: Path | None = None,
    times: Sequence[float] = (),
) -> Iterator[Callable[..., None]]:
    """Gives `write(points, *columns)`, with a column for each name. The suffix chooses the format.

    A bad destination is refused on entry. The file appears only if the block ends without an error.
    A .vtu file gets the cells of the `source` of the points. Its rows may repeat each point for all `times`.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if path.is_dir():
        raise InputError(f"the output {path} is a folder: name a file such as u.csv")
    if suffix not in (*_DELIMITERS, ".npy", ".vtu"):
        raise InputError(f"the output {path} must end in {', '.join(_DELIMITERS)}, .npy or .vtu")
    header = [f"x{axis + 1}" for axis in range(d)] + list(names)
    with ExitStack() as stack:
        try:
            file = stack.enter_context(atomic_write(path))
        except OSError as error:
            raise InputError(f"cannot write {path} in {path.absolute().parent}: {error.strerror}") from None
        if suffix == ".npy":
            append = stack.enter_context(_array(file, len(header)))
        elif suffix == ".vtu":
            append = stack.enter_context(vtu_writer(file, d, names, source, times))
        else:
            append = _table(file, header, _DELIMITERS[suffix])
        yield lambda points, *columns: append(np.column_stack([points, *columns]).astype("<f8"))


def _table(file: BinaryIO, header: list[str], delimiter: str) -> Callable[[Array], None]:
    # np.loadtxt and gnuplot skip a header behind a #.
    file.write((("# " if delimiter == " " else "") + delimiter.join(header) + "\n").encode())
    row = delimiter.join(["%r"] * len(header)) + "\n"

    def append(block: Array) -> None:
        file.write((row * len(block) % tuple(block.ravel().tolist())).encode())

    return append


@contextmanager
def _array(file: BinaryIO, width: int) -> Iterator[Callable[[Array], None]]:
    count = 0

    def write_header() -> None:
        # NumPy pads the header, so that the number of rows can grow in place.
        file.seek(0)
        header = {"descr": "<f8", "fortran_order": False, "shape": (count, width)}
        np.lib.format.write_array_header_1_0(file, header)

    def append(block: Array) -> None:
        nonlocal count
        count += len(block)
        file.write(block.tobytes())

    write_header()
    yield append
    write_header()
