"""`fraclap train`, which is also `python train.py`."""

from pathlib import Path

from fraclap.cli.outcomes import finish_run, finish_sweep
from fraclap.cli.overrides import config_parser, read_overrides
from fraclap.cli.status import Status
from fraclap.experiment.configs.composition import compose_job, group_choices, hydra_session
from fraclap.experiment.configs.plan import make_plan
from fraclap.experiment.folders.run_folder import RunFolder, RunState
from fraclap.experiment.sweeps.sweep import Sweep

_EXAMPLES = """\
  fraclap train problem=ex2 alpha=1.9 d=5
  fraclap train problem=custom domain=lshape alpha=1.2 "problem.f='sin(pi*x1)'" problem.g=0
  fraclap train my_problem.yaml tolerance=1e-3
  fraclap train -m experiment=paper problem=ex1 d=5 M=10,100 P=100,1000
  fraclap train domain=box --cfg job"""


def main(words: list[str]) -> Status:
    parser = config_parser("train", _EXAMPLES)
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep over values such as M=10,100")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"], help="show the config, and stop")
    parser.add_argument("--resolve", action="store_true", help="with --cfg, fill in interpolations")
    arguments = parser.parse_intermixed_args(words)
    overrides = read_overrides(arguments)
    if arguments.cfg:
        with hydra_session() as hydra:
            hydra.show_cfg("config", overrides, arguments.cfg, None, arguments.resolve)
        return Status.DONE
    if arguments.multirun:
        return finish_sweep(Sweep(overrides))
    with hydra_session():
        config, own = compose_job(overrides)
        plan, choices, path = make_plan(config), group_choices(own), Path(own.run.dir)
    name = f"{choices['problem']} {choices['domain']} alpha={plan.problem.alpha:g} d={plan.problem.d}"
    return finish_run(RunFolder.create(path, plan.config, RunState(name, choices)), plan)
