"""Where MLflow keeps runs: SQLite under outputs/, or MLFLOW_TRACKING_URI."""

import logging
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from filelock import FileLock

from fraclap.errors import InputError
from fraclap.experiment.environment import environment
from fraclap.experiment.tracking.relocation import follow_artifacts

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "fraclap"

_SQLITE = "sqlite:///"
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # Else the server fetches a price list from GitHub.
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    # By default MLflow knocks at a dead server for four minutes.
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


def artifact_folder() -> Path:
    return Path("outputs", "artifacts").absolute()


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

    # Older MLflows leave it talkative, whatever their own level.
    logging.getLogger("alembic").setLevel(logging.WARNING)
    with tracking_errors():
        if database := database_file():
            _create_database(database)
        _probe_database(tracking_uri())
        client = MlflowClient(tracking_uri())
        if database and database.resolve() == _own_database().resolve():
            follow_artifacts(database, artifact_folder(), EXPERIMENT)
        return client


@contextmanager
def created_meanwhile() -> Iterator[None]:
    """Has another process create a missing database, which takes seconds. `connect` reports any failure."""
    database = database_file()
    if database is None or database.exists() or "mlflow" in sys.modules:
        yield
        return
    command = [sys.executable, "-P", "-c", f"from {__name__} import connect; connect()"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        yield


def _own_database() -> Path:
    return Path("outputs", "mlflow.db").absolute()


def _uri_of(database: Path) -> str:
    """Escapes all from the first % or ? on, slashes too: older MLflows create the folders of the raw text."""
    return _SQLITE + re.sub("[%?].*", lambda rest: quote(rest[0], safe=""), database.as_posix())


def _create_database(database: Path) -> None:
    """Creates it under another name first: MLflow cannot open a database whose creation was interrupted."""
    from mlflow import MlflowClient

    if database.exists():
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock")):
        if not database.exists():
            with tempfile.TemporaryDirectory(prefix=f".{database.name}.", dir=database.parent) as scratch:
                partial = Path(scratch, database.name)
                # A pool would keep the file open, and Windows renames no open file.
                with environment({"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}):
                    MlflowClient(_uri_of(partial)).search_experiments()
                partial.replace(database)


def _probe_database(uri: str) -> None:
    """Fails at once if the database is down, where MLflow would retry for over a minute."""
    if uri.startswith(("postgresql", "mysql", "mssql")):
        from sqlalchemy import NullPool, create_engine

        create_engine(uri, poolclass=NullPool).connect().close()
