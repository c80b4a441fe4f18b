"""Tables in memory whose columns have names. They are read as a file with that header would be."""

from typing import Any

import numpy as np

from fraclap.checks import Array, finite_array
from fraclap.errors import InputError
from fraclap.files.header import (
    check_other_names,
    coordinate_columns,
    coordinate_names,
    is_index,
    plain_name,
    time_columns,
    wanted,
)
from fraclap.files.text import Line, TableError


def column_labels(table: Any) -> list[Any]:
    """Lists those of a DataFrame or a structured array, and none for anything else."""
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    return list(getattr(table, "columns", ()))


def frame_points(table: Any, d: int, may_have_times: bool = False) -> tuple[Array, Array | None]:
    """Returns the points, and their times if there are any."""
    labels = column_labels(table)
    names, times = [plain_name(str(label)) for label in labels], []
    try:
        if coordinate_names(names):
            columns = coordinate_columns(names, d, None)
            times = time_columns(names, Line(1, ",".join(map(str, labels)))) if may_have_times else []
        else:
            numeric = [k for k, label in enumerate(labels) if np.asarray(table[label]).dtype.kind in "iuf"]
            columns = [k for k in numeric if not is_index(names[k])]
            columns = list(range(d)) if len(labels) == d else columns
            if len(columns) != d:
                raise TableError(
                    f"found {len(columns)} column(s) of numbers. Without exactly {d}, {wanted(d)}"
                )
            check_other_names([names[k] for k in columns], None)
    except TableError as error:
        raise InputError(f"the {type(table).__name__}{error}") from None
    values = np.stack(
        [finite_array(f"the column {labels[k]}", table[labels[k]]) for k in columns + times], -1
    )
    if values[..., d : len(columns)].any():
        raise InputError(f"the {type(table).__name__} has {len(columns)} coordinates, but {wanted(d)}")
    return values[..., :d], values[..., -1] if times else None
