"""Copies a run's folder to MLflow. A failing store never stops the run."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf

from fraclap.experiment.console import warn
from fraclap.experiment.folders.records import read_record
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.tracking import store
from fraclap.monitor import Monitor
from fraclap.storage import SOLUTION_FILE

if TYPE_CHECKING:
    from mlflow import MlflowClient


CurvePoint = tuple[str, float, int, int]
"""A point of a loss curve: name, value, milliseconds since 1970, and step."""
_GROUPS = ("domain", "problem", "operator")
_LONGEST_VALUE = 6000


class Tracker(Monitor):
    """A run's record in MLflow. As a monitor it logs losses every 10 s, and passes progress to `display`."""

    def __init__(self, folder: RunFolder, display: Monitor) -> None:
        self._folder, self._display = folder, display
        self._client: MlflowClient | None = None
        self._failed = False
        self._waiting: list[CurvePoint] = []
        self._last_batch = time.monotonic()

    def start(self) -> None:
        self._attempt(self._open)

    def progress(self, stage: str, done: float, total: float) -> None:
        self._display.progress(stage, done, total)

    def time_forecast(self, seconds: float) -> None:
        self._display.time_forecast(seconds)

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        self._waiting += [(name, float(value), _now(), int(step)) for name, value in values.items()]
        if time.monotonic() - self._last_batch > 10:
            batch = self._store_curves()
            if self._client:
                self._attempt(lambda: self._log(batch))
            self._last_batch = time.monotonic()

    def finish(self) -> bool:
        """Logs the state and results that the folder holds, trying once more a store that has failed."""
        self._store_curves()
        return self._attempt(self._close)

    def _attempt(self, action: Callable[[], None]) -> bool:
        try:
            with store.tracking_errors():
                action()
        except store.TrackingError as error:
            if not self._failed:
                warn(f"{error}. The run is kept in its folder.")
            self._client, self._failed = None, True
            return False
        return True

    def _open(self) -> None:
        from_folder: Any = OmegaConf.to_container(self._folder.read_config())
        state = self._folder.state
        parameters, tags = parameters_and_tags(from_folder, state.choices)
        tags["fraclap.folder"] = str(self._folder.path)
        if state.sweep and state.parent_run_id:
            tags |= {"fraclap.sweep": state.sweep, "mlflow.parentRunId": state.parent_run_id}
            tags["fraclap.swept"] = fitted(json.dumps(state.swept))
        self._client = store.connect()
        state.run_id = store.reopen_run(self._client, state.run_id, state.name, parameters, tags)
        with suppress(OSError):
            self._folder.save_state()
        # MLflow ignores a point that it has already.
        self._log(self._stored_curves(), parameters)

    def _close(self) -> None:
        if self._client is None:
            self._open()
        folder, state = self._folder, self._folder.state
        assert self._client and state.run_id
        results = read_record(folder.metrics_file) if folder.metrics_file.exists() else {}
        numbers = [
            (name, value, _now(), 0) for name, value in results.items() if isinstance(value, int | float)
        ]
        notes = {name: value for name, value in results.items() if isinstance(value, str)}
        notes |= {
            "attempts": str(state.attempts),
            "warnings": "\n".join(state.warnings),
            "error": state.error or "",
        }
        self._log(
            [*numbers, *self._stored_curves()],
            tags={f"fraclap.{k}": fitted(v) for k, v in notes.items() if v},
        )
        if not state.error and "fraclap.error" in self._client.get_run(state.run_id).data.tags:
            self._client.delete_tag(state.run_id, "fraclap.error")
        try:
            for path in (folder.config_file, folder.metrics_file, folder.path / SOLUTION_FILE):
                if path.exists():
                    self._client.log_artifact(state.run_id, str(path))
            for path in (folder.figures, folder.modes):
                if path.is_dir():
                    self._client.log_artifacts(state.run_id, str(path), path.name)
        finally:
            self._client.set_terminated(state.run_id, state.status)

    def _log(
        self,
        points: list[CurvePoint],
        parameters: dict[str, str] | None = None,
        tags: dict[str, str] | None = None,
    ) -> None:
        from mlflow.entities import Metric, Param, RunTag

        assert self._client and self._folder.state.run_id
        self._client.log_batch(
            self._folder.state.run_id,
            [Metric(*point) for point in points],
            [Param(*item) for item in (parameters or {}).items()],
            [RunTag(*item) for item in (tags or {}).items()],
        )

    def _store_curves(self) -> list[CurvePoint]:
        batch, self._waiting = self._waiting, []
        if batch:
            # A full disk is reported by the files that matter.
            with suppress(OSError), self._folder.curves_file.open("a") as file:
                file.writelines(f"{json.dumps(point)}\n" for point in batch)
        return batch

    def _stored_curves(self) -> list[CurvePoint]:
        points = []
        if self._folder.curves_file.exists():
            for line in self._folder.curves_file.read_text().splitlines():
                # A killed run may have left half a line.
                with suppress(ValueError):
                    name, value, timestamp, step = json.loads(line)
                    points.append((name, value, timestamp, step))
        return points


def _now() -> int:
    return int(1000 * time.time())


def parameters_and_tags(
    config: dict[str, Any], choices: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Returns a config as MLflow's parameters, which shape the result, and its tags, which do not."""
    parameters, tags = dict(choices), {}
    for key, value in _leaves(config):
        if key in ("figures", "targets", "sampler.threads", "sampler.cluster"):
            if value is not None:
                tags[f"fraclap.{key}"] = _text(key, value)
        # For a built-in target the group's choice says the same.
        elif not (
            key.removesuffix("._target_") in _GROUPS and str(value).startswith(("fraclap.", "fraclap:"))
        ):
            parameters[key] = _text(key, value)
    return parameters, tags


def fitted(text: str) -> str:
    """Returns the text, cut to MLflow's limit. A cut one says so, and still differs from every other."""
    if len(text) <= _LONGEST_VALUE:
        return text
    note = f" ... [cut, see the run's folder; sha256 {hashlib.sha256(text.encode()).hexdigest()}]"
    return text[: _LONGEST_VALUE - len(note)] + note


def _leaves(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _text(key: str, value: Any) -> str:
    if value is None:
        return "auto" if key.partition(".")[0] in ("M", "P", "d", "network", "trainer") else "none"
    return fitted(value if isinstance(value, str) else json.dumps(value))
