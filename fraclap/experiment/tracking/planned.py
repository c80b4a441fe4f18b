"""The cells that a sweep plans, as tags of its parent run, so that a report lists those that never ran."""

import json
from itertools import product
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

_TAG = "fraclap.cells"
# MLflow limits a tag's length.
_PIECE = 5000


def cell_name(values: dict[str, str]) -> str:
    return " ".join(f"{key}={value}" for key, value in values.items()) or "cell"


def log_cells(client: "MlflowClient", run_id: str, count: int | None, choices: dict[str, list[str]]) -> None:
    """Logs the number of cells, if it is known, and the values of the swept keys, if they are."""
    text = json.dumps(choices)
    for start in range(0, len(text), _PIECE):
        client.set_tag(run_id, f"{_TAG}.{start // _PIECE}", text[start : start + _PIECE])
    client.set_tag(run_id, _TAG, count or 0)


def planned_cells(parents: list["Run"]) -> tuple[int, list[dict[str, str]]]:
    """Returns the number of cells, and the values of those that are known. Earlier releases logged none."""
    if not parents or _TAG not in (tags := parents[-1].data.tags):
        return 0, []
    choices = json.loads("".join(tags.get(f"{_TAG}.{number}", "") for number in range(len(tags))))
    cells = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    return int(tags[_TAG]), cells if choices else []
