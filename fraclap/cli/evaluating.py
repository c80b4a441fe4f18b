"""The commands that write u at the points of a file: `estimate` and `predict`."""

import argparse
from pathlib import Path
from typing import Any

from hydra.core.utils import env_override

import fraclap
from fraclap.checks import one_of
from fraclap.cli import command_parser
from fraclap.cli.overrides import CommandLine, config_parser, is_settings_file
from fraclap.cli.places import (
    SHARED_KEYS,
    Places,
    add_file_arguments,
    fill_by_place,
    refuse_overwriting,
    take_file_arguments,
)
from fraclap.cli.status import Status
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import job_variables, without_hydra
from fraclap.experiment.configs.plan import Plan, is_reference, load_reference, make_plan
from fraclap.experiment.console import progress_display, shown_path, warn
from fraclap.experiment.folders.pieces import Pieces
from fraclap.experiment.folders.run_folder import RunFolder, project_of
from fraclap.settings import DEFAULT_TIME_LIMIT
from fraclap.storage import SOLUTION_FILE

_ESTIMATE_EXAMPLES = """\
  fraclap estimate problem=ex2 d=5 M=1e5 points=points.csv output=u.csv
  fraclap estimate problem=ex2 d=5 gradient=true points=points.csv output=u.csv
  fraclap estimate problem=survival t=0.1,0.5,1 points=points.csv output=u.csv
  fraclap estimate problem=survival d=2 t=0.1,0.5,1 points=mesh.msh output=u.pvd
  fraclap estimate my_problem.yaml tolerance=1e-4 points=mesh.msh snap=1e-5 output=u.vtu
  fraclap estimate my_problem.yaml guide=outputs/runs/<id> points=points.csv output=u.csv"""
_HINT = "Here, pass --run-code to take it from the run's config, or --g FILE.py:NAME, --initial or --domain."


def estimate(words: list[str]) -> Status:
    parser, keys = config_parser("estimate", _ESTIMATE_EXAMPLES), (*SHARED_KEYS, "guide", "gradient")
    add_file_arguments(parser, keys)
    arguments = parser.parse_intermixed_args(words)
    others = take_file_arguments(arguments, arguments.settings, keys)
    bare = [word for word in others if ("=" not in word and word[:1] != "~") or word[:2] == "~/"]
    bare = [word for word in bare if not is_settings_file(word)]
    fill_by_place(arguments, bare, ("points", "output"))
    arguments.settings = [word for word in others if word not in bare]
    for word in arguments.settings:
        key, equals, _ = word.partition("=")
        if equals and key.partition(".")[0] in ("P", "figures", "targets", "network", "trainer"):
            raise InputError(f"{key} is a key of `fraclap train`: estimate trains nothing")
    refuse_overwriting(arguments.output, arguments.points)
    command_line = CommandLine(arguments)
    config = command_line.single.job()
    if command_line.has_idle_sweep():
        warn("estimate runs no sweep, so it ignores hydra.sweeper.params")
    with env_override(job_variables(config.hydra)):
        plan = make_plan(without_hydra(config), trains=False)
        # The config's default is train's. An estimate has a limit only if it is given one.
        is_set = any(word.startswith("time_limit=") for word in command_line.single.invocation.overrides)
        is_set |= plan.config["time_limit"] != DEFAULT_TIME_LIMIT
        seconds = plan.config["time_limit"] if is_set and plan.config["tolerance"] else None
        print(_estimate_file(plan, arguments, seconds, words))
    return Status.DONE


def _estimate_file(plan: Plan, arguments: argparse.Namespace, seconds: float | None, words: list[str]) -> str:
    """Writes the output, and returns a line that sums it up."""
    # These load numba, which --help and a refusal do without.
    from fraclap.experiment.estimation import Estimation
    from fraclap.sampling.cluster import connected

    places = Places(arguments.points, plan.problem.domain, plan.problem.T, arguments.t, arguments.snap)
    guide = arguments.guide and Path(arguments.guide).expanduser()
    one_of("gradient", answer := (arguments.gradient or "false").lower(), ("true", "false"))
    gradient = answer == "true"
    slopes = [f"du_dx{axis + 1}" for axis in range(plan.problem.d * gradient)]
    # A first pass finds a broken last line before hours of walks do.
    total = sum(len(points) for points, _ in places)
    pieces = Pieces(arguments.output)
    with (
        progress_display(brief=True) as display,
        connected(plan.cluster) as cluster,
        places.writer(arguments.output, "u", "stderr", *slopes, *(f"stderr_{n}" for n in slopes)) as write,
    ):
        estimation = Estimation(plan, total, places.distance, seconds, guide, display, gradient)
        with pieces.kept(words, estimation.settings):
            for points, t in places:
                write(points, *[t] * (t is not None), *estimation.chunk(points, t, pieces, cluster))
    pieces.remove()
    estimation.count_other_warnings()
    reused = f"; {pieces.reused:,} of {pieces.reused + pieces.made:,} pieces were reused"
    return (
        f"Wrote {total:,} points to {shown_path(arguments.output)}: {estimation.walks:,} walks "
        f"in {estimation.seconds:.1f} s, largest standard error {estimation.largest_error:.2e}"
    ) + reused * bool(pieces.reused)


def predict(words: list[str]) -> Status:
    parser = command_parser(
        "predict", "A solution holds no Python code. --run-code, or --g, --initial and --domain, supply it."
    )
    parser.add_argument("files", nargs="*", metavar="SOLUTION POINTS", help="or by their keys")
    add_file_arguments(parser, keys := ("solution", *SHARED_KEYS))
    parser.add_argument("--initial", metavar="FILE.py:NAME", help="the initial data, for t = 0")
    parser.add_argument("--g", metavar="FILE.py:NAME", help="the function g, or a formula")
    parser.add_argument("--domain", metavar="FILE.py:NAME", help="the Domain, or a function that returns it")
    parser.add_argument("--run-code", action="store_true", help="run the files that the run's config names")
    arguments = parser.parse_intermixed_args(words)
    fill_by_place(arguments, take_file_arguments(arguments, arguments.files, keys), keys[:3])
    for path in (arguments.solution, arguments.points):
        if not path.exists():
            raise InputError(f"{path} does not exist")
    refuse_overwriting(
        arguments.output, arguments.points, arguments.solution, arguments.solution / SOLUTION_FILE
    )
    supplied, count = _supplied(arguments), 0
    try:
        solution = fraclap.load(arguments.solution, **supplied)
        places = Places(arguments.points, solution.domain, solution.T, arguments.t, arguments.snap)
        with places.writer(arguments.output, "u") as write:
            for points, t in places:
                write(points, *[t] * (t is not None), solution(points, t, snap=places.distance))
                count += len(points)
    except InputError as error:
        if "load(path" in str(error):
            error.add_note(_HINT)
        raise
    print(f"Wrote {count:,} points to {shown_path(arguments.output)}")
    return Status.DONE


def _supplied(arguments: argparse.Namespace) -> dict[str, Any]:
    """Returns the Python objects that the command line supplies to `load`."""
    supplied, path = {}, arguments.solution
    if arguments.run_code:
        folder = RunFolder(path if path.is_dir() else path.parent)
        folder.state.directory = project_of(folder.path, folder.state.directory)
        with folder.surroundings():
            supplied = make_plan(folder.read_config()).code()
    for name in ("g", "initial"):
        if given := getattr(arguments, name):
            supplied[name] = load_reference(f"--{name}", given) if is_reference(given) else given
    if arguments.domain:
        domain = load_reference("--domain", arguments.domain)
        try:
            supplied["domain"] = domain() if callable(domain) else domain
        except TypeError as error:
            raise InputError(f"--domain must be a Domain or a function without arguments: {error}") from error
    return supplied
