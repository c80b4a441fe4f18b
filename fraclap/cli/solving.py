"""The commands that record a run or a sweep: `train` (also `python train.py`), `eigen` and `resume`."""

import argparse
import sys
from collections.abc import Collection
from contextlib import ExitStack, chdir, redirect_stderr
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hydra.core.utils import env_override
from omegaconf import DictConfig

from fraclap.cli import command_parser
from fraclap.cli.completion import complete
from fraclap.cli.evaluating import estimate
from fraclap.cli.overrides import CommandLine, config_parser
from fraclap.cli.status import Status
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import (
    WithoutHydrasComplaint,
    ask_hydra,
    group_choices,
    job_variables,
    run_hydra,
    without_hydra,
)
from fraclap.experiment.configs.explanations import key_of, quoted
from fraclap.experiment.configs.plan import Plan, make_plan
from fraclap.experiment.configs.schema import TRANSPORT
from fraclap.experiment.console import progress_display, shown_path, warn
from fraclap.experiment.folders.pieces import EstimateRecord
from fraclap.experiment.folders.records import ESTIMATE_FILE, SWEEP_FILE, read_as
from fraclap.experiment.folders.run_folder import RunFolder, RunState, project_of, refuse_used_folder
from fraclap.experiment.runs.completion import complete_run
from fraclap.experiment.runs.results import named_keys, objective, run_summary
from fraclap.experiment.sweeps.grid import Grid
from fraclap.experiment.sweeps.sweep import Sweep, complete_sweep

_EIGEN_EXAMPLES = """\
  fraclap eigen domain=lshape alpha=1 k=4
  fraclap eigen d=3 alpha=1.5 "c='10*r^2'"
  fraclap eigen d=1 alpha=1.5 drift=-x intensity=0.1
  fraclap eigen -m domain=cube alpha=0.5,1,1.5"""
_TRAIN_EXAMPLES = """\
  fraclap train problem=ex2 alpha=1.9 d=5
  fraclap train problem=custom domain=lshape alpha=1.2 "problem.f='sin(pi*x1)'" problem.g=0
  fraclap train problem=custom problem.f=1 problem.drift=[-x2,x1] problem.intensity=0.1
  fraclap train -m problem=custom problem.f=1 operator=tempered operator.rate=0.5,1,2
  fraclap train my_problem.yaml tolerance=1e-3
  fraclap train -m experiment=paper problem=ex1 d=5 M=10,100 P=100,1000
  fraclap train domain=box --cfg job"""
_TRIALS = "hydra.sweeper.n_trials"
_TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def train(words: list[str]) -> Status:
    return _run_or_sweep(_parser("train", _TRAIN_EXAMPLES).parse_intermixed_args(words))


def eigen(words: list[str]) -> Status:
    """Runs `train problem=eigen`, whose keys need no prefix here."""
    arguments = _parser("eigen", _EIGEN_EXAMPLES).parse_intermixed_args(words)
    return _run_or_sweep(arguments, problem="eigen", short_keys=("k", "c", "spots", "parameters", *TRANSPORT))


def resume(words: list[str]) -> Status:
    parser = command_parser("resume", "Like train, this runs any Python file that the config names.")
    parser.add_argument(
        "folder", type=Path, help="the folder of a run or a sweep, or the output of an estimate"
    )
    parser.add_argument("trials", nargs="?", metavar=f"{_TRIALS}=N", help="extend a search to N trials")
    arguments = parser.parse_args(words)
    given = arguments.folder
    if arguments.trials and not (given / SWEEP_FILE).is_file():
        raise InputError(f"only a search is resumed with a setting, and {given} holds none")
    for path in (given.resolve(), Path(f"{given}.pieces").resolve()):
        if (path / ESTIMATE_FILE).is_file():
            record = read_as(EstimateRecord, path / ESTIMATE_FILE)
            with chdir(path / record.directory):
                return estimate(record.words)
    if given.is_file():
        raise InputError(f"{given} is neither a folder nor the output of an unfinished estimate")
    path = given.resolve()
    if (path / SWEEP_FILE).is_file():
        sweep = read_as(Sweep, path / SWEEP_FILE)
        sweep.directory = project_of(path, sweep.directory)
        with chdir(sweep.directory):
            return _finish_sweep(_extended(sweep, arguments.trials) if arguments.trials else sweep, path)
    folder = RunFolder(path)
    folder.state.directory = project_of(path, folder.state.directory)
    return _finish_run(folder)


def _extended(sweep: Sweep, word: str) -> Sweep:
    """Returns a search with the number of trials that `word` sets."""
    grid, (key, _, trials) = Grid(sweep), word.partition("=")
    if not grid.is_optuna or key != _TRIALS:
        raise InputError(f"resume can change only the {_TRIALS} of an Optuna search, got {word}")
    if not trials.isdecimal() or int(trials) < (grid.count or 0):
        raise InputError(f"{_TRIALS} counts all the trials, so it must be {grid.count} or more, got {trials}")
    return sweep.only([*(each for each in sweep.overrides if key_of(each) != key), f"{key}={int(trials)}"])


def _run_or_sweep(
    arguments: argparse.Namespace, problem: str | None = None, short_keys: Collection[str] = ()
) -> Status:
    """Does what Hydra's flags ask. A command may fix the `problem`, whose `short_keys` need no prefix."""
    if arguments.shell_completion:
        return complete(arguments.settings)
    command_line = CommandLine(arguments, problem, short_keys)
    if question := _question(arguments):
        _answer(command_line, question, arguments.multirun)
        return Status.DONE
    if arguments.multirun or command_line.is_sweep():
        return _finish_sweep(Sweep(**asdict(command_line.sweep())))
    return _single_run(command_line)


def _parser(name: str, examples: str) -> argparse.ArgumentParser:
    """Builds the parser of Hydra's flags. It answers --help itself, for which Hydra takes over a second."""
    parser = config_parser(name, examples)
    add = parser.add_argument
    add("-m", "--multirun", action="store_true", help="sweep over values such as M=10,100")
    add("-r", "--run", action="store_true", help="make a single run, which is the default")
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="show the config, and stop")
    add("-p", "--package", metavar="KEY", help="with --cfg, show only that part")
    add("--resolve", action="store_true", help="with --cfg, fill in interpolations")
    add("-i", "--info", nargs="?", const="all", choices=_TOPICS, metavar="TOPIC", help=", ".join(_TOPICS))
    add("--hydra-help", action="store_true", help="show Hydra's own groups and flags")
    add("-sc", "--shell-completion", action="store_true", help='as in: eval "$(fraclap -sc install=bash)"')
    return parser


def _question(arguments: argparse.Namespace) -> list[str]:
    """Returns the flags that Hydra answers without running a job."""
    if arguments.package and not arguments.cfg:
        raise InputError("--package chooses a part of what --cfg shows: add --cfg job")
    flags = ["--hydra-help"] * arguments.hydra_help
    flags += [f"--{name}={value}" for name in ("cfg", "package", "info") if (value := vars(arguments)[name])]
    return flags + ["--resolve"] * (arguments.resolve and bool(arguments.cfg))


def _answer(command_line: CommandLine, question: list[str], for_sweep: bool) -> None:
    """Has Hydra answer flags such as --cfg. It knows one job only, so a sweep is shown cell by cell."""
    if not for_sweep:
        ask_hydra(command_line.single.invocation, *question)
        return
    grid = Grid(command_line.sweep())
    cells = grid.samples if question[0].startswith("--cfg") else grid.samples[:1]
    for cell in cells:
        if len(cells) > 1:
            print(f"--- # {grid.name_of(cell)}")
        ask_hydra(grid.invocation_of(cell), *question)


def _single_run(command_line: CommandLine) -> Status:
    """Makes one run. The checks come first: Hydra creates the run's folder before it starts the job."""
    composer = command_line.single
    config = composer.job()
    path = Path(config.hydra.runtime.output_dir)
    variables, job = job_variables(config.hydra), without_hydra(config)
    with env_override(variables):
        plan = make_plan(job)
    refuse_used_folder(path)
    if command_line.has_idle_sweep():
        warn("a single run ignores hydra.sweeper.params: to sweep, add -m, or set hydra.mode: MULTIRUN")
    choices = group_choices(config.hydra, job)
    name = f"{choices['problem']} {choices['domain']} alpha={plan.problem.alpha:g} d={plan.problem.d}"
    name += "".join(f" {key}={value}" for key, value in named_keys(plan.config, choices).items())
    name += f" network={plan.config['network']['_target_']}" if "_target_" in plan.config["network"] else ""
    state, statuses = RunState(name, choices, environment=variables, chdir=bool(config.hydra.job.chdir)), []

    def task(config: DictConfig) -> Any:
        try:
            folder = RunFolder.create(path, plan.config, state)
            statuses.append(_finish_run(folder, plan))
        except Exception:
            stack.enter_context(redirect_stderr(WithoutHydrasComplaint(sys.stderr)))
            raise
        return objective(folder)

    with ExitStack() as stack:
        run_hydra(composer.invocation.plus(f"hydra.run.dir={quoted(str(path))}"), task)
    return statuses[0]


def _finish_run(folder: RunFolder, plan: Plan | None = None) -> Status:
    with folder.surroundings():
        try:
            if not folder.is_complete:
                with progress_display() as display:
                    complete_run(folder, display, plan)
        except (KeyboardInterrupt, OSError) as error:
            error.add_note(f"To continue: fraclap resume {shown_path(folder.path)}")
            raise
        print(run_summary(folder))
    return Status.DONE if folder.state.logged else Status.NOT_LOGGED


def _finish_sweep(sweep: Sweep, folder: Path | None = None) -> Status:
    has_finished, is_logged = complete_sweep(sweep, folder)
    if not has_finished:
        return Status.FAILED
    return Status.DONE if is_logged else Status.NOT_LOGGED
