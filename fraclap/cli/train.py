"""`fraclap train`, which is also `python train.py`."""

import argparse
import sys
from collections.abc import Collection
from contextlib import ExitStack, redirect_stderr
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from fraclap.cli.completion import complete
from fraclap.cli.outcomes import finish_run, finish_sweep
from fraclap.cli.overrides import CommandLine, config_parser
from fraclap.cli.status import Status
from fraclap.errors import InputError
from fraclap.experiment.configs.application import WithoutHydrasComplaint, ask_hydra, run_hydra
from fraclap.experiment.configs.composition import Composer, group_choices, job_variables, without_hydra
from fraclap.experiment.configs.explanations import quoted
from fraclap.experiment.configs.plan import make_plan
from fraclap.experiment.console import warn
from fraclap.experiment.environment import environment
from fraclap.experiment.folders.run_folder import RunFolder, RunState, refuse_used_folder
from fraclap.experiment.runs.metrics import objective
from fraclap.experiment.sweeps.grid import Grid
from fraclap.experiment.sweeps.sweep import Sweep

_EXAMPLES = """\
  fraclap train problem=ex2 alpha=1.9 d=5
  fraclap train problem=custom domain=lshape alpha=1.2 "problem.f='sin(pi*x1)'" problem.g=0
  fraclap train my_problem.yaml tolerance=1e-3
  fraclap train -m experiment=paper problem=ex1 d=5 M=10,100 P=100,1000
  fraclap train domain=box --cfg job"""
_TOPICS = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]


def main(words: list[str]) -> Status:
    return run_or_sweep(train_parser("train", _EXAMPLES).parse_intermixed_args(words))


def run_or_sweep(
    arguments: argparse.Namespace, problem: str | None = None, short_keys: Collection[str] = ()
) -> Status:
    """A command may fix the `problem`, whose `short_keys` then need no prefix."""
    if arguments.shell_completion:
        return complete(arguments.settings)
    command_line = CommandLine(arguments, problem, short_keys)
    if question := _question(arguments):
        _answer(command_line, question, arguments.multirun)
        return Status.DONE
    if arguments.multirun or command_line.is_sweep():
        return finish_sweep(Sweep.of(command_line.sweep()))
    return _single_run(command_line)


def train_parser(name: str, examples: str) -> argparse.ArgumentParser:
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
    """Puts the question to Hydra, which knows one job only: for a sweep, cell by cell."""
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
    """Checks all that it can first, since Hydra creates the run's folder before it starts the job."""
    composer: Composer = command_line.single
    config = composer.job()
    path, variables, job = (
        Path(config.hydra.runtime.output_dir),
        job_variables(config.hydra),
        without_hydra(config),
    )
    with environment(variables):
        plan = make_plan(job)
    refuse_used_folder(path)
    if command_line.has_idle_sweep():
        warn("a single run ignores hydra.sweeper.params: to sweep, add -m, or set hydra.mode: MULTIRUN")
    choices = group_choices(config.hydra, job)
    name = f"{choices['problem']} {choices['domain']} alpha={plan.problem.alpha:g} d={plan.problem.d}"
    name += f" network={plan.config['network']['_target_']}" if "_target_" in plan.config["network"] else ""
    state, statuses = RunState(name, choices, environment=variables, chdir=bool(config.hydra.job.chdir)), []

    def task(config: DictConfig) -> Any:
        try:
            folder = RunFolder.create(path, plan.config, state)
            statuses.append(finish_run(folder, plan))
        except Exception:
            stack.enter_context(redirect_stderr(WithoutHydrasComplaint(sys.stderr)))
            raise
        return objective(folder)

    with ExitStack() as stack:
        run_hydra(composer.invocation.plus(f"hydra.run.dir={quoted(str(path))}"), task)
    return statuses[0]
