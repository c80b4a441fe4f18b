"""Finds or creates fraclap's experiment and its runs in MLflow."""

from typing import TYPE_CHECKING

from fraclap.experiment.tracking.store import EXPERIMENT, artifact_folder, is_server

if TYPE_CHECKING:
    from mlflow import MlflowClient


def experiment_id(client: "MlflowClient") -> str:
    from mlflow.exceptions import MlflowException

    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None or experiment.lifecycle_stage != "active":
        try:
            if experiment:
                _free_the_name(client, experiment.experiment_id)
            client.create_experiment(EXPERIMENT, None if is_server() else artifact_folder().as_uri())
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
