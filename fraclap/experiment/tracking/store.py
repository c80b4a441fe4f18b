"""Where MLflow keeps runs: SQLite under outputs/, or MLFLOW_TRACKING_URI."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from fraclap.errors import InputError

if TYPE_CHECKING:
    from mlflow import MlflowClient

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
    return os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}{Path('outputs', 'mlflow.db').absolute()}"


def database_file() -> Path | None:
    uri = tracking_uri()
    return Path(uri.removeprefix(_SQLITE).partition("?")[0]) if uri.startswith(_SQLITE) else None


def is_server() -> bool:
    return tracking_uri().startswith(("http://", "https://"))


def without_passwords(text: str) -> str:
    return re.sub(r"://[^/\s]*@", "://", text)


def set_mlflow_defaults() -> None:
    """Call it before importing MLflow. What the user has set stays."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


@contextmanager
def tracking_errors() -> Iterator[None]:
    """MLflow raises its own errors, and those of requests, SQLAlchemy and the system."""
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
        reason = str(root).strip().partition("\n")[0][:300] or type(root).__name__
        raise TrackingError(without_passwords(f"MLflow at {tracking_uri()} failed: {reason}")) from error


def connect() -> "MlflowClient":
    set_mlflow_defaults()
    from mlflow import MlflowClient

    with tracking_errors():
        if database := database_file():
            _create_database(database)
        _probe_database(tracking_uri())
        return MlflowClient(tracking_uri())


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


def _create_database(database: Path) -> None:
    """Under another name first: MLflow cannot open a database whose creation was interrupted."""
    from mlflow import MlflowClient

    if database.exists():
        return
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(database.with_name(f".{database.name}.lock")):
        if not database.exists():
            with tempfile.TemporaryDirectory(prefix=f".{database.name}.", dir=database.parent) as scratch:
                partial = Path(scratch, database.name)
                MlflowClient(f"{_SQLITE}{partial}").search_experiments()
                partial.replace(database)


def _probe_database(uri: str) -> None:
    """MLflow would retry one that is down for over a minute."""
    if uri.startswith(("postgresql", "mysql", "mssql")):
        from sqlalchemy import NullPool, create_engine

        create_engine(uri, poolclass=NullPool).connect().close()
