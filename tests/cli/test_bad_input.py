import shlex
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train alpha=2.5", "0 < alpha ≤ 2, got 2.5"),
        ("train d=0", "d must be a whole number from 1 to 1,000, got 0"),
        ("train d=two", "d: Value 'two'"),
        ("train M=0", "M must be a whole number"),
        ("train P=2.5", "P must be a whole number"),
        ("train tolerance=-1", "tolerance must be a positive"),
        (
            "train problem=ex9",
            "unknown problem 'ex9'; the known ones are bubble, custom, decaying_wave, eigen",
        ),
        ("train alpah=1", "unknown key alpah (did you mean alpha?)"),
        ("train +alpah=1", "unknown key alpah"),
        ("train trainer.lm_step=1", "did you mean lm_steps?"),
        ("train +domain.side=1", "unknown key domain.side"),
        ("train problem.f=1", "belongs to problem=custom"),
        ("train sampler.walk=hop", "sampler.walk must be one of"),
        ("train domain=lshape d=3", "dimension 2, which does not match d = 3"),
        ("train domain=mesh", "domain.path is required"),
        ("train M=1,2", "add -m"),
        ("train problem=2", "needs an option's name"),
        ("train d=1000 P=1e6", "P must be a whole number from 1 to 200,000"),
        ("train ex2", "expected key=value"),
        ("train missing.yaml", "cannot read missing.yaml"),
        ("train problem=custom problem.f=\"'log(x1)'\"", "f must be finite, but returned NaN"),
        ("train problem=custom problem.g=\"'sqrt(1-r)'\"", "g must be finite"),
        ("train problem=custom problem.f=missing.py:f", "cannot load missing.py"),
        ("train problem=custom problem.poles=[3]", "in a config like [{location"),
        ("train problem.drift=-x", "belongs to problem=custom"),
        ("train problem=custom problem.drift=[1,0,0]", "drift must have d = 2 components, got 3"),
        ("train problem=custom problem.drift=[nan,0]", "drift must be finite"),
        ("train problem=custom problem.diffusion=-1", "diffusion must be a finite number"),
        ("train problem=custom problem.intensity=0", "intensity must be positive unless there is diffusion"),
        ("eigen k=2 drift=-x", "only the principal eigenvalue"),
        ("train problem=ex3 alpha=2", "needs alpha < d"),
        ("train -m alpha=3 seed=0,1", "0 < alpha ≤ 2"),
        ("train -m problem=ex1,ex9", "unknown problem 'ex9'"),
        (
            "train -m M=1,2 P=3,4 hydra.sweep.subdir=${M}",
            "the cells M=1 P=3 and M=1 P=4 would share the folder 1",
        ),
        ("train -m M=1,2 hydra.sweep.subdir=../${M}", "a folder inside the sweep's"),
        ("train -m alpha=interval(0.5,1)", "add hydra/sweeper=optuna"),
        ("train -m M=range(0)", "has no values"),
        ("train -cn mine", "Cannot find primary config 'mine'"),
        ("train -cp nowhere", "--config-path must be a folder"),
        ("train -p domain", "add --cfg job"),
        ("train --cfg job -p nothing", "package 'nothing' not found"),
        ("train --cfg job --info", "Only one of"),
        ("train -sc install=tcsh", "No completion plugin for 'tcsh'"),
        ("train network.widht=1", "did you mean width?"),
        ("train +network.hidden=1", "unknown key network.hidden"),
        ("train network.depth=deep", "network.depth: Value 'deep'"),
        ("train network._target_=fractions:Fraction", "must return a torch.nn.Module"),
        ("estimate points=p.csv", "one output=FILE"),
        ("estimate points=p.csv output=u.csv P=10", "estimate trains nothing"),
        ("estimate points=p.csv output=u.csv", "p.csv"),
        ("predict nowhere p.csv -o u.csv", "nowhere does not exist"),
        ("resume .", "not the folder of a run"),
        ("report", "there are no runs"),
        ("ui", "there are no runs"),
    ],
)
def test_one_message_and_no_files(empty_project, command, message):
    result = empty_project.call(*shlex.split(command))
    assert result.status == 2
    assert message in result.err
    assert result.err.count("\n") == 1
    assert not list(empty_project.path.iterdir())


@pytest.mark.parametrize("formula", ["atan2(x2,x1)^2", "max(x[0], 0)"])
def test_the_quoting_shown_for_a_formula_works(empty_project, formula):
    refused = empty_project.call("train", "problem=custom", f"problem.f={formula}")
    (advice,) = shlex.split(refused.err.partition("twice: ")[2])
    assert f"f: {formula}\n" in empty_project.call("train", "problem=custom", advice, "--cfg", "job").out


@pytest.mark.parametrize(
    "command", ["train --help", "train M=0", "train -m alpah=1,2", "estimate points=p.csv output=u.csv"]
)
def test_quick_answers_load_neither_torch_nor_mlflow(empty_project, command):
    (empty_project.path / "p.csv").write_text("0.1,0.2\n")
    script = (
        "import atexit, sys; from fraclap.cli import main;"
        "heavy = ('hydra', 'torch', 'mlflow');"
        "atexit.register(lambda: print('loaded', [name for name in heavy if name in sys.modules]));"
        "main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *command.split()], capture_output=True, text=True)
    assert done.stdout.endswith("loaded ['hydra']\n")
    assert "Traceback" not in done.stderr
