"""Finds or creates fraclap's experiment and its runs in MLflow."""

from pathlib import Path
from typing import TYPE_CHECKING

from fraclap.experiment.tracking.store import is_server

if TYPE_CHECKING:
    from mlflow import MlflowClient

EXPERIMENT = "fraclap"


def experiment_id(client: "MlflowClient") -> str:
    from mlflow.exceptions import MlflowException

    if client.get_experiment_by_name(EXPERIMENT) is None:
        artifacts = None if is_server() else Path("outputs", "artifacts").absolute().as_uri()
        try:
            client.create_experiment(EXPERIMENT, artifacts)
        except MlflowException:
            # Names are unique, so of processes that race here all but one fail.
            if client.get_experiment_by_name(EXPERIMENT) is None:
                raise
    experiment = client.get_experiment_by_name(EXPERIMENT)
    assert experiment is not None
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)


def reopen_run(
    client: "MlflowClient", run_id: str | None, name: str, parameters: dict[str, str], tags: dict[str, str]
) -> str:
    """Sets that run going again. A new one if this store lacks it, or holds it with other parameters."""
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
    return str(client.create_run(experiment, run_name=name[:250], tags=tags).info.run_id)
