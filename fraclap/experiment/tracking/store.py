"""MLflow's store, which is SQLite under outputs/ or MLFLOW_TRACKING_URI, and fraclap's experiment in it."""

import logging
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from filelock import FileLock

from fraclap.errors import InputError

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "fraclap"
LONGEST_NAME = 250

_SQLITE = "sqlite:///"
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # Else the server fetches a price list from GitHub.
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # By default MLflow retries a dead server for four minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
}


class TrackingError(Exception):
    """MLflow's store cannot be reached or written."""


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or _uri_of(_own_database())


def database_file() -> Path | None:
    uri = tracking_uri()
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def _artifacts_uri() -> str:
    return Path("outputs", "artifacts").absolute().as_uri()


def is_server() -> bool:
    return tracking_uri().startswith(("http://", "https://"))


def without_passwords(text: str) -> str:
    return re.sub(r"://[^/\s]*@", "://", text)


def set_mlflow_defaults() -> None:
    """Sets MLflow's variables, unless the user has. Call it before importing MLflow."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


@contextmanager
def tracking_errors() -> Iterator[None]:
    """Turns the errors of MLflow, requests, SQLAlchemy and the system into one `TrackingError`."""
    unrelated = sys.exception()
    try:
        yield
    except (TrackingError, InputError):
        raise
    except Exception as error:
        root: BaseException = error
        while cause := root.__cause__ or (None if root.__suppress_context__ else root.__context__):
            if cause is unrelated:
                break
            root = cause
        reason = textwrap.shorten(str(root).strip().partition("\n")[0], 1000) or type(root).__name__
        reason = reason.replace("<database_uri>", f'"{tracking_uri()}"')
        raise TrackingError(without_passwords(f"MLflow at {tracking_uri()} failed: {reason}")) from error


def connect() -> "MlflowClient":
    set_mlflow_defaults()
    from mlflow import MlflowClient

    # Older MLflows let Alembic log every step, whatever their own level.
    logging.getLogger("alembic").setLevel(logging.WARNING)
    with tracking_errors():
        if database := database_file():
            _create_database(database)
        _probe_database(tracking_uri())
        client = MlflowClient(tracking_uri())
        if database and database.resolve() == _own_database().resolve():
            _follow_artifacts(database)
        return client


@contextmanager
def created_meanwhile() -> Iterator[None]:
    """Has another process create a missing database, which takes seconds. `connect` reports any failure."""
    database = database_file()
    if database is None or database.exists() or "mlflow" in sys.modules:
        yield
        return
    # Collecting garbage, and tidying up at the exit, would take a quarter of that process's time.
    script = f"import gc, os; gc.disable(); from {__name__} import connect; connect(); os._exit(0)"
    command = [sys.executable, "-P", "-c", script]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        yield


def _own_database() -> Path:
    return Path("outputs", "mlflow.db").absolute()


def _uri_of(database: Path) -> str:
    """Returns the URI of an SQLite file."""
    # From the first % or ? on, slashes are escaped too: older MLflows create the folders of the raw text.
    return _SQLITE + re.sub("[%?].*", lambda rest: quote(rest[0], safe=""), database.as_posix())


def _create_database(database: Path) -> None:
    """Creates a missing database, under another name first: MLflow cannot open a half-made one."""
    from hydra.core.utils import env_override
    from mlflow import MlflowClient

    if database.exists():
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock")):
        if not database.exists():
            with tempfile.TemporaryDirectory(prefix=f".{database.name}.", dir=database.parent) as scratch:
                partial = Path(scratch, database.name)
                # A pool would keep the file open, and Windows renames no open file.
                with env_override({"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}):
                    MlflowClient(_uri_of(partial)).search_experiments()
                partial.replace(database)


def _probe_database(uri: str) -> None:
    """Fails at once if the database is down, where MLflow would retry for over a minute."""
    if uri.startswith(("postgresql", "mysql", "mssql")):
        from sqlalchemy import NullPool, create_engine

        create_engine(uri, poolclass=NullPool).connect().close()


def _follow_artifacts(database: Path) -> None:
    """Points fraclap's experiments and runs at the artifacts of a project that was moved or copied.

    MLflow stores absolute paths, and has no call to change one.
    """
    new = _artifacts_uri()
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        stale = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
            " WHERE name LIKE ? AND artifact_location LIKE 'file:%/outputs/artifacts'"
            " AND artifact_location != ?",
            (f"{EXPERIMENT}%", new),
        ).fetchall()
        for experiment, old in stale:
            connection.execute(
                "UPDATE runs SET artifact_uri = ? || substr(artifact_uri, ?)"
                " WHERE experiment_id = ? AND substr(artifact_uri, 1, ?) = ?",
                (new, len(old) + 1, experiment, len(old), old),
            )
            connection.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (new, experiment)
            )


def experiment_id(client: "MlflowClient") -> str:
    """Returns the id of fraclap's experiment, which is created if it is missing or deleted."""
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None or experiment.lifecycle_stage != "active":
        try:
            if experiment:
                _free_the_name(client, experiment.experiment_id)
            client.create_experiment(EXPERIMENT, None if is_server() else _artifacts_uri())
        except MlflowException:
            # Names are unique, so of processes that race here all but one fail.
            if client.get_experiment_by_name(EXPERIMENT) is None:
                raise
        experiment = client.get_experiment_by_name(EXPERIMENT)
    assert experiment is not None
    return str(experiment.experiment_id)


def _free_the_name(client: "MlflowClient", deleted: str) -> None:
    """Renames a deleted experiment, which MLflow allows only while it is active."""
    client.restore_experiment(deleted)
    try:
        client.rename_experiment(deleted, f"{EXPERIMENT} (deleted, {deleted})")
    finally:
        client.delete_experiment(deleted)


def reopen_run(
    client: "MlflowClient", run_id: str | None, name: str, parameters: dict[str, str], tags: dict[str, str]
) -> str:
    """Starts `run_id` again if the store has it with these parameters, or else a new run. Returns its id."""
    from mlflow.exceptions import MlflowException

    experiment = experiment_id(client)
    try:
        if run_id and (run := client.get_run(run_id)).info.lifecycle_stage == "active":
            if run.data.params.items() <= parameters.items():
                client.update_run(run_id, status="RUNNING")
                return run_id
            if run.info.status == "RUNNING":
                client.set_terminated(run_id, "KILLED")
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
    return str(client.create_run(experiment, run_name=name[:LONGEST_NAME], tags=tags).info.run_id)
