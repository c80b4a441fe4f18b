import argparse
import sys
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from fraclap import InputError, Network, Sampler, Trainer
from fraclap.cli.overrides import CommandLine, add_config_arguments
from fraclap.experiment.configs.composition import Composer, Invocation, options, unique_time, without_hydra
from fraclap.experiment.configs.plan import make_plan
from fraclap.experiment.sweeps.grid import Grid

TETRAHEDRON = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 1 4 3\n"
OWN_MODULE = """
import fraclap as fl

def domain(d):
    return fl.Ball(d, radius=2)

def problem(domain, alpha, strength=2.0):
    return fl.Problem(domain, alpha, f=strength)

def network(d, depth=5):
    import torch
    return torch.nn.Linear(d, depth)

def source(x, lam):
    return lam * x[:, 0]

def named(domain, alpha):
    return fl.Problem(domain, alpha, f=source, parameters={"lam": 1})

def order(x):
    return 1 + x[:, 0] / 2

def tempered(domain, alpha):
    return fl.Problem(domain, alpha, f=1, operator=fl.Tempered(1))

def ignores_its_arguments():
    return fl.Problem(fl.Ball(7), 0.3)
"""
REQUIRED = {
    "domain=mesh": ["domain.path=shape.obj"],
    "domain=python": ["domain._target_=mine.py:domain"],
    "problem=python": ["problem._target_=mine.py:problem"],
}


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shape.obj").write_text(TETRAHEDRON)
    Path("mine.py").write_text(OWN_MODULE)


def plan(*words):
    parser = argparse.ArgumentParser()
    add_config_arguments(parser)
    return make_plan(without_hydra(CommandLine(parser.parse_intermixed_args(words)).single.job()))


@pytest.mark.parametrize("name", options("domain"))
def test_every_domain_builds(name):
    if name == "mesh":
        pytest.importorskip("trimesh")
    built = plan("problem=plane_wave", f"domain={name}", *REQUIRED.get(f"domain={name}", []))
    assert built.config["d"] == built.problem.d == (3 if name == "mesh" else 2)


@pytest.mark.parametrize("name", options("problem"))
def test_every_problem_builds(name):
    built = plan(f"problem={name}", "d=4", "alpha=0.7", *REQUIRED.get(f"problem={name}", []))
    assert (built.problem.d, built.problem.alpha) == (4, 0.7)


@pytest.mark.parametrize(
    "words",
    [
        "problem=custom problem.f=lam*(x1-x2^2) problem.parameters.lam=3",
        "problem=custom problem.f=lam*x1 +problem.parameters.lam=3",
        "problem=custom problem.f=lam*x1 problem.parameters={lam:3}",
        "problem=custom problem.f=mine.py:source +problem.parameters={lam:3}",
        "named.yaml problem.parameters.lam=3",
        "named.yaml +problem.parameters.lam=3",
        "values.yaml problem.f=lam*x1",
        "problem=python problem._target_=mine.py:named +problem.parameters.lam=3",
        "problem=custom problem.f=2*alpha*x1 alpha=lam/2 problem.parameters.lam=3",
        "problem=custom problem.f=3*x1 operator=radial operator.factor=exp(-lam*r) problem.parameters.lam=3",
    ],
)
def test_parameters_are_keys_and_the_record_gives_the_same_problem(words):
    Path("named.yaml").write_text("problem:\n  f: lam*x1\n  parameters:\n    lam: 1\n")
    Path("values.yaml").write_text("problem.parameters.lam: 3\n")
    built = plan(*words.split())
    assert built.config["problem"]["parameters"] == {"lam": 3}
    for each in (built, make_plan(OmegaConf.create(built.config))):
        assert each.problem.f(np.array([[0.5, 0]])) == 1.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("named.yaml problem.parameters.lamm=2", r"uses problem\.parameters\.lamm: they use lam"),
        ("named.yaml problem.lam=2", r"write problem\.parameters\.lam="),
        ("named.yaml problem.parameters.lam=1/3", "finite real number"),
        ("problem=python problem._target_=mine.py:named +problem.parameters.lamm=2", "uses lamm"),
        ("problem.parameters.lam=2", "belongs to problem=custom"),
    ],
)
def test_a_mistaken_parameter_is_refused(words, message):
    Path("named.yaml").write_text("problem.f: lam*x1\nproblem.parameters: {lam: 1}\n")
    with pytest.raises(InputError, match=message):
        plan(*words.split())


def test_only_a_run_that_has_an_obstacle_or_parameters_records_them():
    assert not {"obstacle", "parameters"} & plan("problem=custom", "problem.f=1").config["problem"].keys()
    built = plan("problem=custom", "problem.obstacle=h-r^2", "problem.parameters.h=0.5")
    assert built.config["problem"]["obstacle"] == "h-r^2" and built.problem.obstacle(np.zeros((1, 2))) == 0.5


def test_defaults_are_the_librarys():
    built = plan()
    assert (built.sampler, built.network, built.trainer) == (Sampler(), Network(), Trainer())


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("problem=ex1 d=5", (100, 2000, 400, 5e-3, True)),
        ("problem=ex1 d=15", (100, 2000, 400, 5e-4, True)),
        ("problem=ex2 d=15", (500, 1000, 200, 5e-3, True)),
        ("problem=ex3", (300, 1000, 200, 5e-3, False)),
        ("problem=ex4", (300, 1000, 200, 5e-3, False)),
        ("problem=bubble", (None, None, 200, 5e-3, False)),
        (
            "problem=ex1 M=1e1 trainer.learning_rate=0.1 trainer.symmetry_loss=false",
            (10, 2000, 400, 0.1, False),
        ),
    ],
)
def test_the_papers_sizes(words, expected):
    built = plan("experiment=paper", *words.split())
    config, trainer = built.config, built.trainer
    assert (
        config["M"],
        config["P"],
        trainer.batch_size,
        trainer.learning_rate,
        trainer.symmetry_loss,
    ) == expected
    assert (built.sampler.walk, built.network.depth, built.network.width) == ("centred", 7, 110)


def test_a_part_gives_its_dimension_to_the_other():
    parts = ["domain@domain.a=ball", "domain@domain.b=ellipsoid", "domain.b.semi_axes=[0.5,0.2,0.2]"]
    domain = plan("problem=ex4", "domain=difference", *parts).problem.domain
    assert domain.contains(np.array([[0.7, 0, 0], [0.3, 0, 0]])).tolist() == [True, False]


@pytest.mark.parametrize("name", options("operator"))
def test_every_operator_builds_and_only_riesz_keeps_an_examples_solution(name):
    words = (f"operator={name}", *["operator.factor='exp(-r^2)'"] * (name == "radial"))
    for problem in ("ex2", "custom", "eigen"):
        built = plan(f"problem={problem}", *words).problem
        assert built.operator.name == name
        assert (built.exact is not None) == (name == "riesz" and problem == "ex2")


def test_alpha_may_be_a_formula_or_a_function():
    x = np.array([[0.4, 0.1]])
    for alpha in ("'1 + x1/2'", "mine.py:order"):
        built = plan("problem=custom", "problem.f=alpha", f"alpha={alpha}")
        assert built.config["alpha"] == alpha.strip("'") and built.problem.f(x) == pytest.approx(1.2)
    assert [repr(plan(f"alpha={alpha}").config["alpha"]) for alpha in ("1", "1/2")] == ["1.0", "0.5"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("operator=tempred", "the known ones are coordinatewise"),
        ("operator.rate=2", "write operator=tempered operator.rate="),
        ("horizon=2", "write operator=truncated operator.horizon="),
        ("operator=tempered operator.rate=-1", "rate must be a finite number that is not negative"),
        ("operator=radial", "operator.factor is required"),
        ("operator=radial operator.factor=1-r", "must not be negative"),
        ("operator=radial operator.factor=1+x1", "r alone, but it has x1"),
        ("operator=coordinatewise operator.skew=[0,2]", "skew must lie between"),
        ("operator=spectral alpha=2", "needs the operator Riesz"),
        ("operator=spectral problem=custom alpha=1+x1/2", "needs a constant alpha"),
        ("operator._target_=mine.py:ignores_its_arguments", "must return an operator"),
        ("problem=python problem._target_=mine.py:tempered", "choose it with operator="),
        ("alpha=1+x1/2", "this example needs a constant alpha"),
        ("problem=custom alpha=1+x1", "must stay between"),
        ("alpha=one", "formula for alpha, one is unknown"),
        ("alpha=[1,2]", "alpha must be a number"),
    ],
)
def test_mistakes_in_the_operator_are_explained(words, message):
    with pytest.raises(InputError, match=message):
        plan(*words.split())


def test_a_python_problem_takes_keys_of_its_own():
    words = ("problem=python", "problem._target_=mine.py:problem")
    assert plan(*words).config["problem"]["strength"] == 2
    assert plan(*words, "+problem.strength=5").problem.f(np.zeros((1, 2))) == 5
    with pytest.raises(InputError, match="must take `domain` and `alpha`"):
        plan("problem=python", "problem._target_=mine.py:ignores_its_arguments")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_settings(encoding):
    text = """# α = 2s
problem: custom
domain: polygon
domain.vertices: [[0, 0], [1, 0], [0, 1]]
problem.g: ((x1 - 2)^2 + x[1]^2)^(-1/4)
problem.poles: [{location: [2, 0], order: 0.5}]
tolerance: 1e-5
trainer:
  lm_steps: 3
  adam_steps: 4
"""
    Path("mine.yaml").write_text(text, encoding, newline="\r\n")
    built = plan("trainer.lm_steps=9", "mine.yaml")
    assert built.problem.g(np.array([[6.0, 0]])) == pytest.approx(0.5)
    assert built.problem.poles[0].order == 0.5
    assert (built.config["tolerance"], built.trainer.lm_steps, built.trainer.adam_steps) == (1e-5, 9, 4)


def test_parallel_cells_share_the_cores(monkeypatch):
    monkeypatch.setattr("fraclap.cores._count", lambda affinity: 8)
    launcher = Invocation(["hydra/launcher=joblib", "hydra.launcher.n_jobs=4"])
    assert Grid(launcher.plus("seed=range(6)")).threads == 2
    assert Grid(launcher.plus("seed=0,1")).threads == 4


def test_the_slurm_launcher_composes():
    pytest.importorskip("submitit")
    launcher = Composer(Invocation(["hydra/launcher=slurm"])).master.hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert launcher.max_num_timeout > 0


def test_formulas_and_paths_with_commas_are_no_sweeps():
    Path("a,b.csv").write_text("0,0\n1,0\n0,1\n")
    Path("mine.yaml").write_text(
        "problem: {f: 'max(x1, 0)'}\ndomain: polygon\ndomain.vertices: a,b.csv\nP: ${M}\n"
    )
    built = plan("mine.yaml", "M=1e2")
    assert (built.problem.f.text, len(built.problem.domain.vertices), built.config["P"]) == (
        "max(x1, 0)",
        3,
        100,
    )


@pytest.mark.parametrize("target", ["mine.py:network", "mine.network"])
def test_a_network_of_ones_own_keeps_its_defaults_and_follows_the_seed(target, monkeypatch):
    monkeypatch.setattr("sys.path", [folder for folder in sys.path if not Path(folder, "mine.py").exists()])
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    first, again, other = (plan(f"network._target_={target}", "d=3", f"seed={seed}") for seed in (0, 0, 1))
    assert first.config["network"] == {"_target_": target, "depth": 5}
    assert first.network.weight.shape == (5, 3)
    assert first.network.weight.equal(again.network.weight) and not first.network.weight.equal(
        other.network.weight
    )
    assert plan(f"network._target_={target}", "network.depth=2").network.weight.shape == (2, 2)


def test_an_option_with_few_keys_gets_the_other_defaults():
    Path("mine/network").mkdir(parents=True)
    Path("mine/network/narrow.yaml").write_text("width: 8\n")
    assert plan("-cd", "mine", "network=narrow", "network.depth=3").network == Network(width=8, depth=3)


def test_runs_that_start_together_get_different_names():
    assert len({unique_time() for _ in range(3)}) == 3
