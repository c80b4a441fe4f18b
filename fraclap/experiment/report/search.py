"""A sweep's runs, read from MLflow."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fraclap.errors import InputError
from fraclap.experiment.tracking.store import EXPERIMENT

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

PAGE_SIZE = 500
_TAG = "fraclap.sweep"
# An id becomes part of a filter, which has no reliable escapes, and the name of a folder.
_SWEEP_ID = re.compile(r"\w[\w.:+-]{0,200}")


def sweep_runs(client: "MlflowClient", sweep: str | None) -> tuple[str, list["Run"]]:
    """Returns the sweep's id, the latest if None, and its runs from the oldest on."""
    latest = next(_search(client, f"tags.`{_TAG}` LIKE '%'", f"tags.`{_TAG}` DESC", 1), None)
    if latest is None:
        raise InputError("MLflow holds no sweep: start one with `fraclap train -m M=10,100 ...`")
    newest = latest.data.tags[_TAG]
    sweep = newest if sweep is None else sweep
    query = f"tags.`{_TAG}` = '{sweep}'"
    runs = list(_search(client, query, "start_time ASC", PAGE_SIZE)) if _SWEEP_ID.fullmatch(sweep) else []
    if not runs:
        raise InputError(f"MLflow holds no runs of a sweep {sweep!r}: the latest is {newest!r}")
    return sweep, runs


def _search(client: "MlflowClient", query: str, order: str, page_size: int) -> Iterator["Run"]:
    experiment = client.get_experiment_by_name(EXPERIMENT)
    token = None
    while experiment:
        page = client.search_runs(
            [experiment.experiment_id], query, max_results=page_size, order_by=[order], page_token=token
        )
        yield from page
        if not (token := page.token):
            return
