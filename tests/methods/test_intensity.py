"""The intensity κ is a change of the unit of time, so a scaled problem must repeat the unscaled one."""

import numpy as np
import pytest
import torch

import fraclap as fl
from fraclap.analysis.early_tails import EarlyTail
from fraclap.networks.local_terms import SourceTerms
from fraclap.operators.riesz.operator import Riesz
from fraclap.storage.keys import problem_key

LINE, DISC, BOX = fl.Ball(1), fl.Ball(2), fl.Box([-1, -0.7], [1, 0.8])
X = np.array([[0.1, -0.2], [-0.6, 0.3]])
PEAK = "exp(-((x1 - 0.3)^2 + x2^2) / 2e-5)"
SOURCE = [fl.PointSource([0.3, 0.2], 2.0)]
POLE = {"f": "k * ((x1 - 0.3)^2 + x2^2)^-0.6", "poles": [fl.Pole([0.3, 0], 1.2)]}
OUTER_POLE = {"g": "((x1 - 1.4)^2 + x2^2)^-0.7", "poles": [fl.Pole([1.4, 0], 1.4)]}
IN_TIME = {"initial": "cos(x1)", "T": 0.3, "beta": 0.7}
# In the formulas, k is the intensity and s the time of the unscaled problem.
CASES = {
    "constant": (BOX, {"f": "k"}),
    "smooth": (BOX, {"f": "k * exp(x1)", "g": "cos(x2)"}),
    "ball": (DISC, {"f": "k * exp(x1)", "g": "cos(x2)"}),
    "source": (BOX, {"sources": SOURCE}),
    "peak": (BOX, {"f": f"k * 1e4 * {PEAK}"}),
    "pole": (BOX, POLE),
    "outer pole": (BOX, OUTER_POLE),
    "potential": (BOX, {"f": "k * exp(x1)", "c": "k * (2 + x2)"}),
    "reaction": (LINE, {"f": "k * (2 + x1 - u^3)"}),
    "time": (BOX, {"f": "k * cos(x1 + s)", "g": "s", "c": "k * (1 + x1)", **IN_TIME}),
    "time on a line": (LINE, {"f": "k * cos(x1 + s)", "c": "k * (1 + x1)", **IN_TIME}),
    "pulse": (BOX, {"f": "k * 1e3 * exp(-((s - 0.2) / 1e-4)^2)", "initial": 0, "T": 0.3}),
    "release": (LINE, {"initial": fl.PointSource([0.2]), "c": "2 * k", "T": 0.3, "beta": 0.7}),
    "source in time": (DISC, {"sources": SOURCE, "c": "k", **IN_TIME, "initial": 0}),
    "poles in time": (BOX, {**OUTER_POLE, **IN_TIME, "initial": 0}),
}
# Draws in free space are seeded by the time itself, so they differ from one unit to another.
REDRAWN = ("source in time", "poles in time")


def scaled(case, k):
    domain, data = CASES[case]
    speed = k ** (1 / data.get("beta", 1))
    data = dict(data)
    for name in data.keys() & {"f", "g", "c"}:
        text = data[name].replace("k", repr(k)).replace("(s ", "(@ ").replace(" s)", " @)")
        data[name] = ("@" if text == "s" else text).replace("@", f"({speed!r} * t)")
    if "T" in data:
        data["T"] /= speed
    data["sources"] = [fl.PointSource(each.location, k * each.strength) for each in data.get("sources", [])]
    return fl.Problem(domain, 1.3, intensity=k, **data)


@pytest.mark.parametrize(
    "case",
    [
        *["constant", "smooth", "ball", "source", "outer pole", "potential"],
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ["peak", "pole", "time", "pulse", "release", *REDRAWN]
        ),
    ],
)
def test_estimates_are_those_of_the_unscaled_problem(case):
    problems = [scaled(case, k) for k in (1.0, 0.01, 50.0)]
    is_redrawn = case in REDRAWN
    M = 100_000 if is_redrawn else 2048
    unit, *others = (fl.estimate(each, X[:, : each.d], M, t=each.T) for each in problems)
    for other in others:
        bound = 4 * np.hypot(unit.stderr, other.stderr) if is_redrawn else 0.01 * unit.stderr + 1e-12
        assert (np.abs(other.value - unit.value) <= bound).all()
        assert (bound < 0.05 * np.abs(unit.value)).all()
        assert other.stderr == pytest.approx(unit.stderr, rel=0.9 if is_redrawn else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "method", "k"),
    [
        ("smooth", "rules", 0.01),
        ("potential", "rules", 50.0),
        ("reaction", "rules", 0.01),
        ("time on a line", "rules", 50.0),
        ("release", "rules", 0.01),
        ("smooth", "walks", 50.0),
        ("source", "walks", 0.01),
    ],
)
def test_solutions_are_as_accurate_as_those_of_the_unscaled_problem(case, method, k, tmp_path):
    problems = scaled(case, 1.0), scaled(case, k)
    trainer = fl.Trainer(adam_steps=30, lm_steps=8) if method == "walks" else None
    unit, other = (fl.solve(each, M=256, P=384, method=method, trainer=trainer) for each in problems)
    x = problems[0].domain.sample_interior(200, np.random.default_rng(0))
    values = other(x, other.T)
    assert np.linalg.norm(values - unit(x, unit.T)) < unit.error.high * np.linalg.norm(values)
    # In time, an error near 1e-6 changes by a factor of 3 or 4 with the seed, or with a processor's rounding.
    factor = 6 if unit.T else 2
    assert 1 / factor < other.error.high / unit.error.high < factor
    other.save(tmp_path / "u")
    assert np.array_equal(fl.load(tmp_path / "u")(x, other.T), values)


def test_a_guide_serves_the_scaled_problem_as_well():
    guide = "cos(x2) + (1 - x1^2) / 3"
    unit, other = (fl.estimate(scaled("smooth", k), X, 2048, guide=guide) for k in (1.0, 50.0))
    assert other.value == pytest.approx(unit.value) and other.stderr == pytest.approx(unit.stderr)


def test_a_networks_singular_part_is_that_of_the_unscaled_problem():
    problems = [scaled("source in time", k) for k in (1.0, 50.0)]
    unit, other = (SourceTerms.of(each)(torch.tensor([[0.1, 0.4, each.T]], dtype=float)) for each in problems)
    assert float(other) == pytest.approx(float(unit))


@pytest.mark.parametrize("k", [0.01, 50.0])
def test_early_tails_grow_with_the_intensity(k):
    unit = fl.Problem(LINE, 1.3, initial="max(0.01 - x1^2, 0)", T=1)
    slow, fast = EarlyTail.of(unit), EarlyTail.of(unit.replace(intensity=k))
    assert fast.slopes == pytest.approx(k * slow.slopes) and fast.age == pytest.approx(slow.age / k)


def test_stored_work_is_kept_apart_by_each_term():
    speed = [1.0]
    changes = [{}, {"intensity": 2}, {"diffusion": 1}, {"diffusion": 2}, {"drift": [1, 0]}, {"drift": "-x"}]
    keys = [problem_key(fl.Problem(DISC, 1.3, f=1, **each)) for each in changes]
    hidden = fl.Problem(DISC, 1.3, f=1, drift=lambda x: x * speed[0])
    for speed[0] in (1.0, 2.0):
        keys.append(problem_key(hidden))
    assert all(len(set(names)) == len(keys) for names in zip(*keys, strict=True))
    assert problem_key(fl.Problem(DISC, 1.3, f=1, intensity=1.0, diffusion=0, drift=[0, 0])) == keys[0]


def test_an_operator_that_knows_no_intensity_is_refused_with_one():
    class Own(Riesz):
        pass

    assert fl.Problem(LINE, 1, operator=Own()).operator.intensity == 1
    with pytest.raises(fl.InputError, match=r"Own\(\) takes no intensity"):
        fl.Problem(LINE, 1, operator=Own(), intensity=2)
    with pytest.raises(fl.InputError, match="alpha = 2 is the Laplacian"):
        fl.Problem(LINE, 2, operator=Own())
    Own.honours_intensity = True
    assert fl.Problem(LINE, 1, operator=Own(), intensity=2).operator.intensity == 2
