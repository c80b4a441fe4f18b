"""Follows a project that was moved or copied. MLflow stores absolute paths, and has no call to change one."""

import sqlite3
from contextlib import closing
from pathlib import Path


def follow_artifacts(database: Path, artifacts: Path, name: str) -> None:
    """Points the experiments whose names start so, and their runs, at the folder `artifacts`."""
    new = artifacts.as_uri()
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        stale = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
            " WHERE name LIKE ? AND artifact_location LIKE 'file:%/outputs/artifacts'"
            " AND artifact_location != ?",
            (f"{name}%", new),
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
