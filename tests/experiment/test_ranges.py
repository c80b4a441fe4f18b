"""The values that a sweep takes are those that Hydra's grammar defines."""

import pytest

from fraclap.cli.overrides import CommandLine, config_parser
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import Invocation
from fraclap.experiment.sweeps.grid import Grid
from fraclap.experiment.sweeps.ranges import spelled_out

OPTUNA = "hydra/sweeper=optuna"


def values(word):
    return [cell[0].partition("=")[2] for cell in Grid(spelled_out(Invocation([word]))).samples]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("d=sort(range(10,1,-4))", "2 6 10"),
        ("d=sort(range(1,10,4),reverse=true)", "9 5 1"),
        ("d=sort(sweep=range(start=1,stop=4,step=2),reverse=true)", "3 1"),
        ("d=sort(range(3,2,-4))", "3"),
        ("d=range(1,10,4)", "1 5 9"),
        ("d=int(range(1,5,1.5))", "1 2 4"),
        ("d=int(range(1,2.5))", "1 2"),
        ("alpha=range(0.3,0.9,0.3)", "0.3 0.6"),
        ("alpha=range(0.1,0.5,0.1)", "0.1 0.2 0.3 0.4"),
        ("alpha=tag(a,sort(range(1.9,0.2,-0.5)))", "0.4 0.9 1.4 1.9"),
        ("alpha=float(sort(range(2,0,-3)))", "2.0"),
    ],
)
def test_values(word, expected):
    assert values(word) == expected.split()


def test_values_in_a_primary_config(tmp_path):
    params = "{d: 'sort(range(10,1,-4))', M: '8'}"
    (tmp_path / "mine.yaml").write_text(
        f"defaults: [config, _self_]\nhydra: {{sweeper: {{params: {params}}}}}"
    )
    assert Grid(spelled_out(Invocation([], "mine", str(tmp_path)))).choices == {"d": ["2", "6", "10"]}
    with pytest.raises(InputError, match="would ignore M=8,16"):
        spelled_out(Invocation([OPTUNA, "M=8,16"], "mine", str(tmp_path)))


@pytest.mark.parametrize(
    "word",
    [
        "+hydra.sweeper.params={d:'sort(range(10,1,-4))',M:8}",
        "hydra.sweeper.params={d:'2,6,10'}",
        "+hydra.sweeper.params.d='2,6,10'",
        "++hydra.sweeper.params.d=2,6,10",
    ],
)
def test_the_sweepers_params_on_the_command_line(word):
    line = CommandLine(config_parser("train", "").parse_args([word, "P=8"]))
    assert line.has_idle_sweep() and Grid(line.sweep()).choices == {"d": ["2", "6", "10"]}


def test_a_shuffle_is_drawn_once_so_that_it_resumes():
    sweep = spelled_out(Invocation(["seed=shuffle(range(20))", "d=shuffle(1,2,3)"]))
    assert Grid(sweep).samples == Grid(sweep).samples
    seeds = list(map(int, Grid(sweep).choices["seed"]))
    assert seeds != sorted(seeds) == list(range(20))


def test_what_hydra_gets_right_stays_as_typed():
    words = ["seed=range(3)", "problem=glob(ex*)", "P=${M},8", "M=sort(3,1,2)"]
    assert spelled_out(Invocation(words)).overrides == words


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("d=range(1,5)", [1, 2, 3, 4]),
        ("d=range(10,1,-4)", [2, 6, 10]),
        ("d=sort(range(10,1,-4))", [2, 6, 10]),
        ("d=range(1,3)", [1, 2]),
        ("d=int(range(1,5,1.5))", [1, 2, 4]),
        ("alpha=range(0.5,2,0.5)", [0.5, 1, 1.5]),
        ("problem=glob(ex*,exclude=ex4)", ["ex1", "ex2", "ex3"]),
        ("hydra/sweeper/sampler=grid d=range(1,10,4)", [1, 5, 9]),
    ],
)
def test_optuna_draws_from_the_same_values(words, expected):
    optuna = pytest.importorskip("optuna")
    from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

    sweep = spelled_out(Invocation([OPTUNA, *words.split()]))
    space, _ = create_params_from_overrides(sweep.overrides[-1:])
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    assert sorted({value for _ in range(60) for value in study.ask(space).params.values()}) == expected
    assert Grid(sweep).swept and Grid(sweep).count == (3 if "grid" in words else 20)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("d=range(1,5,0)", "a step other than 0"),
        ("alpha=range(0,inf)", "finite ends"),
        ("seed=range(1e12)", "over 1,000,000 values"),
        ("d=sort(range(1,5,-1))", "has no values"),
    ],
)
def test_refusals(words, cause):
    with pytest.raises(InputError, match=cause):
        spelled_out(Invocation(words.split()))
