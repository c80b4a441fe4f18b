"""Finishes a run, new or interrupted: its solution, its metrics, its figures and its record in MLflow."""

import dataclasses
import gc
import os
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf

import fraclap
from fraclap.errors import FraclapWarning
from fraclap.experiment.configs.plan import Plan, make_plan
from fraclap.experiment.configs.schema import TRANSPORT
from fraclap.experiment.console import describe_error, one_line_warnings
from fraclap.experiment.folders.records import SWEEP_FILE, locked, read_record, write_record, write_text
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.runs.results import eigenvalues_in, mode_file, run_metrics, write_eigenvalues
from fraclap.experiment.tracking import store
from fraclap.experiment.tracking.tracker import Tracker
from fraclap.monitor import Monitor
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.storage import LAYOUTS_FOLDER, ROWS_FOLDER, SOLUTION_FILE
from fraclap.timing import clock

if TYPE_CHECKING:
    from fraclap.results.solution import Solution

_DATA = ("f", "g", "c", "initial", "guess", "obstacle", "parameters")


def complete_run(
    folder: RunFolder, display: Monitor, plan: Plan | None = None, threads: int | None = None
) -> None:
    """Makes what the folder lacks. `plan` is its config, if built; `threads` is its share of the cores."""
    state, tracker = folder.state, Tracker(folder, display)
    with locked(folder.path, "run"), one_line_warnings(state.warnings):
        try:
            if state.status != "FINISHED":
                state.status, state.error, state.attempts = "RUNNING", None, state.attempts + 1
                folder.save_state()
                if plan is None:
                    plan = make_plan(folder.read_config())
                    write_text(folder.config_file, OmegaConf.to_yaml(plan.config))
                _load_libraries(plan.sampler.threads or threads)
                tracker.start()
                _produce(folder, plan, tracker, threads)
                state.status = "FINISHED"
        except Exception as error:
            state.status, state.error = "FAILED", describe_error(error)
            raise
        except BaseException:
            state.status = "KILLED"
            raise
        finally:
            with suppress(OSError):
                folder.save_state()
            # Interrupted before MLflow heard of it, a run has nothing to mark.
            state.logged = (state.status != "KILLED" or state.run_id is not None) and tracker.finish()
            with suppress(OSError):
                folder.save_state()


def _load_libraries(threads: int | None) -> None:
    """Imports torch, Lightning and MLflow before a run's clock starts, and limits their threads.

    The garbage collector is kept off the new modules, which it would search again and again.
    """
    first_time = "fraclap.api.solve" not in sys.modules
    # Torch's idle threads would spin for long, which makes two runs on the same cores crawl.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    with store.created_meanwhile():
        gc.disable()
        try:
            store.set_mlflow_defaults()
            # Torch's optimisers and the Sobol points would import the last two on first use.
            for name in ("fraclap.api.solve", "mlflow.tracking", "torch._dynamo", "scipy.stats"):
                import_module(name)
            if threads:
                from threadpoolctl import threadpool_limits

                from fraclap.networks.torch_state import use_threads

                use_threads(threads)
                threadpool_limits(threads)
        finally:
            if first_time:
                gc.freeze()
            gc.enable()


def _produce(folder: RunFolder, plan: Plan, monitor: Monitor, threads: int | None) -> None:
    if not (folder.metrics_file.exists() and (folder.path / SOLUTION_FILE).exists()):
        config, problem, started = plan.config, plan.problem, clock()
        shared: dict[str, Any] = {
            **{name: config[name] for name in ("seed", "M", "P", "tolerance", "time_limit", "method")},
            "sampler": dataclasses.replace(plan.sampler, threads=plan.sampler.threads or threads),
            "cluster": plan.cluster,
            "monitor": monitor,
            "targets": Path(config["targets"] or _targets_of(folder)).expanduser().absolute(),
        }
        with chdir(folder.path if folder.state.chdir else "."):
            if isinstance(problem, Eigenproblem):
                shared |= {name: getattr(problem, name) for name in (*TRANSPORT, "operator", "parameters")}
                pairs = fraclap.eigen(
                    problem.domain, problem.alpha, problem.k, problem.c, spots=problem.spots, **shared
                )
                folder.modes.mkdir(exist_ok=True)
                for number, function in enumerate(pairs.functions, 1):
                    save_somewhere(function, mode_file(folder, number))
                solution, more_metrics = pairs.functions[0], write_eigenvalues(folder, pairs)
            else:
                own: dict[str, Any] = {
                    "network": plan.network,
                    "trainer": plan.trainer,
                    "checkpoints": folder.checkpoints,
                }
                solution, more_metrics = fraclap.solve(problem, **shared, **own), {}
        seconds = clock() - started
        save_somewhere(solution, folder.path / SOLUTION_FILE)
        write_record(folder.metrics_file, run_metrics(problem, solution, seconds) | more_metrics)
    else:
        solution = fraclap.load(folder.path, **plan.code())
    shutil.rmtree(folder.checkpoints, ignore_errors=True)
    delete_rows(folder.path)
    if plan.config["figures"]:
        _draw(solution, plan, folder)


def _targets_of(folder: RunFolder) -> Path:
    """Returns the run's own folder of targets, or its sweep's if the cells differ only in their data."""
    keys = [key.lstrip("+").split(".")[:2] for key in folder.state.swept]
    shares = keys and all(key[0] == "problem" and key[-1] in _DATA for key in keys)
    sweep = next((each for each in folder.path.absolute().parents if (each / SWEEP_FILE).exists()), None)
    return (sweep if sweep and shares else folder.path) / "targets"


def delete_rows(folder: Path) -> None:
    """Deletes the rows of equations, which are large, from the targets of a finished run or sweep."""
    for name in (ROWS_FOLDER, LAYOUTS_FOLDER):
        shutil.rmtree(folder / "targets" / name, ignore_errors=True)


def save_somewhere(solution: "Solution", path: Path) -> None:
    """Saves to `path`. If that cannot be written, the error says where else the solution went."""
    try:
        solution.save(path)
    except OSError as error:
        for place in (None, Path.home()):
            try:
                refuge = Path(tempfile.mkdtemp(prefix="fraclap-", dir=place), path.name)
                solution.save(refuge)
            except OSError:
                continue
            raise OSError(f"{describe_error(error)}. The solution is safe in {refuge}") from error
        raise


def _draw(solution: "Solution", plan: Plan, folder: RunFolder) -> None:
    from fraclap.drawing import run_figures
    from fraclap.drawing.in_time import time_figures
    from fraclap.drawing.modes import mode_figures

    folder.figures.mkdir(exist_ok=True)
    try:
        if texts := eigenvalues_in(read_record(folder.metrics_file)):
            functions = {
                f"λ{number} = {text}": fraclap.load(mode_file(folder, number), **plan.code())
                for number, text in enumerate(texts, 1)
            }
            mode_figures(functions, folder.figures)
        elif solution.T is None:
            run_figures(solution, plan.problem.exact, folder.figures)
        else:
            time_figures(solution, solution.T, plan.problem.exact, folder.figures)
    except ValueError as error:
        warnings.warn(f"the figures could not be drawn: {error}", FraclapWarning, stacklevel=2)
