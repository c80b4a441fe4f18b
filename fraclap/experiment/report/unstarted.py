"""Stand-ins for the planned cells of a sweep that have no run in MLflow."""

import json
from collections import Counter
from typing import TYPE_CHECKING

from fraclap.experiment.report.groups import Settings
from fraclap.experiment.tracking.planned import cell_name
from fraclap.experiment.tracking.store import LONGEST_NAME

if TYPE_CHECKING:
    from mlflow.entities import Run


def unstarted_runs(runs: list["Run"], planned: list[dict[str, str]]) -> list["Run"]:
    """Returns a scheduled run for each planned cell that is not among `runs`.

    It has the other parameters of the run most like it, and so joins the other seeds in its cell of a table.
    """
    from mlflow.entities import Param, Run, RunData, RunInfo, RunTag

    known, stand_ins = [Settings(run) for run in runs], []
    # The first release recorded a cell's values only in its name.
    names = (
        cell_name(each.swept) if each.swept else run.info.run_name
        for each, run in zip(known, runs, strict=True)
    )
    started = Counter(name[:LONGEST_NAME] for name in names)
    # A value may be recorded otherwise than it was typed, as `auto` is for M=null.
    levels = {(key, text): each.get(key, text) for each in known for key, text in each.swept.items()}
    for cell in planned:
        typed = {key.lstrip("+"): text for key, text in cell.items()}
        started[name := cell_name(typed)[:LONGEST_NAME]] -= 1
        if started[name] >= 0:
            continue
        own = {key: levels.get((key, text), text.strip("'\"")) for key, text in typed.items()}
        like: dict[str, str] = max(known, key=lambda each: len(own.items() & each.items()), default={})
        parameters = [Param(*item) for item in {**like, **own}.items()]
        data = RunData([], parameters, [RunTag("fraclap.swept", json.dumps(own))])
        stand_ins.append(Run(RunInfo("", "", "", "SCHEDULED", 0, 0, "active"), data))
    return stand_ins
