"""`fraclap ui`."""

import os
import socket
import subprocess
import sys

from fraclap.checks import whole_number
from fraclap.cli.arguments import command_parser, refuse_missing_store
from fraclap.cli.status import Status
from fraclap.errors import InputError
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.mlflow_runs import experiment_id
from fraclap.screen import tell

_HOST = "127.0.0.1"
_SERVER_ENVIRONMENT = {
    # Features that fraclap does not use; the first starts several processes.
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "PYTHONWARNINGS": "ignore",
}


def main(words: list[str]) -> Status:
    parser = command_parser("ui")
    parser.add_argument("--port", type=int, default=5000, help=f"on {_HOST} (default: %(default)s)")
    port = whole_number("--port", parser.parse_args(words).port, 1, 65535)
    if store.is_server():
        print(f"The tracking server has its own UI: {store.without_passwords(store.tracking_uri())}")
        return Status.DONE
    refuse_missing_store()
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}; try another --port"
        ) from None
    with store.tracking_errors():
        # The UI's front page leads to its pages for language models, which show no runs.
        page = f"#/experiments/{experiment_id(store.connect())}/runs?workflowType=machine_learning"
    for name, value in _SERVER_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    os.environ["MLFLOW_BACKEND_STORE_URI"] = store.tracking_uri()
    print(f"In a few seconds, open http://{_HOST}:{port}/{page}\nCtrl-C stops the server.", flush=True)
    options = [
        "--host",
        _HOST,
        "--port",
        str(port),
        "--workers",
        "1",
        "--uvicorn-opts",
        "--log-level warning",
    ]
    return _serve([sys.executable, "-P", "-m", "mlflow", "server", *options])


def _serve(command: list[str]) -> Status:
    """Relays the server's messages until Ctrl-C, but not the tracebacks with which it may answer that."""
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as server:
        assert server.stderr is not None
        try:
            for line in server.stderr:
                tell(line.rstrip("\n"))
        except KeyboardInterrupt:
            server.terminate()
            server.communicate()
            return Status.DONE
    return Status.FAILED if server.returncode else Status.DONE
