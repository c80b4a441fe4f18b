"""The report of a sweep: its runs, read from MLflow, as tables and plots."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fraclap.drawing.style import save
from fraclap.errors import InputError
from fraclap.experiment.folders.records import write_text
from fraclap.experiment.report.cells import ERRORS_AND_TIME, METRICS, TIME, bar_metrics, is_finished
from fraclap.experiment.report.escaping import csv_text, markdown_code, markdown_text
from fraclap.experiment.report.groups import Settings, group_runs
from fraclap.experiment.report.plots import error_figure
from fraclap.experiment.report.tables import csv_results, csv_table, latex_tables, markdown_tables, shortened
from fraclap.experiment.report.unstarted import unstarted_runs
from fraclap.experiment.tracking.planned import planned_cells
from fraclap.experiment.tracking.store import EXPERIMENT

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

PAGE_SIZE = 500
_TAG, _PARENT_TAG = _TAGS = "fraclap.sweep", "fraclap.sweep_parent"
# An id becomes part of a filter, which has no reliable escapes, and the name of a folder.
_SWEEP_ID = re.compile(r"\w[\w.:+-]{0,200}")


@dataclass(frozen=True)
class Report:
    sweep: str
    folder: Path
    files: list[Path]
    markdown: str


def write_report(client: "MlflowClient", sweep: str | None = None, folder: Path | None = None) -> Report:
    """Reports on a sweep, the latest if None, into `folder` or outputs/reports/<sweep>."""
    sweep, runs = sweep_runs(client, sweep)
    count, planned = planned_cells(_tagged(client, _PARENT_TAG, sweep))
    # A cell that failed before its config was complete has a second run once it is resumed.
    cells = list({run.data.tags.get("fraclap.folder", run.info.run_id): run for run in runs}.values())
    unstarted = unstarted_runs(cells, planned)
    groups = group_runs(cells + unstarted) if cells or unstarted else []
    overview = f"{sum(map(is_finished, cells))} of {max(count, len(cells))} runs finished."
    folder = Path("outputs", "reports", sweep) if folder is None else folder
    folder.mkdir(parents=True, exist_ok=True)
    markdown, latex, files = [f"# Sweep {markdown_code(sweep)}", overview], [], []
    for number, group in enumerate(groups, 1):
        prefix, heading = (f"group{number}_", f"Group {number}: ") if len(groups) > 1 else ("", "")
        markdown.append(f"## {heading}{markdown_code(shortened(group.label, 2000) or 'All runs')}")
        markdown += [f"Method: {markdown_text(group.method)}.", *markdown_tables(group)]
        latex += latex_tables(group)
        files.append(write_text(folder / f"{prefix}results.csv", csv_results(group)))
        for metric in group.metrics():
            files.append(write_text(folder / f"{prefix}{metric}.csv", csv_table(group, metric)))
            if metric != TIME and group.axes:
                files.append(save(error_figure(group, metric), folder / f"{prefix}{metric}.png"))
                markdown.append(f"![{group.heading(metric)}]({files[-1].name})")
                files.append(files[-1].with_suffix(".pdf"))
    texts = {"report.md": "\n\n".join(markdown) + "\n", "tables.tex": "\n\n".join(latex) + "\n"}
    texts["runs.csv"] = _run_list(runs, unstarted)
    files += [write_text(folder / name, text) for name, text in texts.items()]
    return Report(sweep, folder, files, texts["report.md"])


def _run_list(runs: list["Run"], unstarted: list["Run"]) -> str:
    settings = [*(run.data.params for run in runs), *(Settings(run).swept for run in unstarted)]
    parameters = sorted({key for each in settings for key in each})
    logged = {name for run in runs for name in run.data.metrics}
    metrics = [name for name in METRICS if name in ERRORS_AND_TIME or name in logged]
    bars = [bar for name in metrics for bar in bar_metrics(name) if bar in logged]
    rows: list[list[str | float | None]] = [["run_id", "status", *metrics, *parameters, "error", *bars]]
    for run, values in zip(runs + unstarted, settings, strict=True):
        row = [run.info.run_id, run.info.status, *map(run.data.metrics.get, metrics)]
        row += [*map(values.get, parameters), run.data.tags.get("fraclap.error")]
        rows.append([*row, *map(run.data.metrics.get, bars)])
    return csv_text(rows)


def sweep_runs(client: "MlflowClient", sweep: str | None) -> tuple[str, list["Run"]]:
    """Returns the sweep's id, the latest if None, and its runs from the oldest on. It may have none yet."""
    latest = {tag: _search(client, f"tags.`{tag}` LIKE '%'", f"tags.`{tag}` DESC", 1) for tag in _TAGS}
    newest = max((run.data.tags[tag] for tag in _TAGS if (run := next(latest[tag], None))), default=None)
    if newest is None:
        raise InputError("MLflow holds no sweep: start one with `fraclap train -m M=10,100 ...`")
    sweep = newest if sweep is None else sweep
    runs = _tagged(client, _TAG, sweep)
    if not runs and not _tagged(client, _PARENT_TAG, sweep):
        raise InputError(f"MLflow holds no runs of a sweep {sweep!r}: the latest is {newest!r}")
    return sweep, runs


def _tagged(client: "MlflowClient", tag: str, sweep: str) -> list["Run"]:
    query = f"tags.`{tag}` = '{sweep}'"
    return list(_search(client, query, "start_time ASC", PAGE_SIZE)) if _SWEEP_ID.fullmatch(sweep) else []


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
