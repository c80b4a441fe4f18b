"""`fraclap ui`."""

import os
import socket
import sys

from fraclap.checks import whole_number
from fraclap.cli.arguments import command_parser, refuse_missing_store
from fraclap.cli.status import Status
from fraclap.errors import InputError
from fraclap.experiment import store

_HOST = "127.0.0.1"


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
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    store.set_mlflow_defaults()
    # Its job runner starts several processes, for features that fraclap does not use.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ["MLFLOW_BACKEND_STORE_URI"] = store.tracking_uri()
    print(f"MLflow's UI opens at http://{_HOST}:{port} in a few seconds. Ctrl-C stops it.", flush=True)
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
    os.execv(sys.executable, [sys.executable, "-P", "-m", "mlflow", "server", *options])
