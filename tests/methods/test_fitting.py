"""`fit`, and its search and intervals on models in closed form."""

import numpy as np
import pytest
from scipy import stats

import fraclap as fl
from benchmarks.cases.measurements import ball_exit_time
from benchmarks.reuse_fits import BREAKTHROUGH, DISC, coverage
from fraclap.solvers.inference import Inference, Observations

X = np.linspace(-0.9, 0.8, 12)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(X))
TORSION = fl.Problem(fl.Ball(1), 1, f="q", parameters={"q": 1})
VALUES = ball_exit_time(X[:, None], 1.3) + NOISE
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def inferred(model, values, start, sigma=None, high=np.inf, model_error=0, accuracy=1e-10):
    names, ones = list("abc"[: len(start)]), np.ones(len(start))
    seen = Observations(values, sigma and sigma + 0 * values, names, -np.inf * ones, high * ones)
    inference = Inference(seen, lambda p: model(*p), accuracy)
    best = inference.best(np.array(start, dtype=float))
    widths, notes = inference.half_widths(best, model_error)
    return best, widths, "\n".join(notes)


def line(a, b):
    return a + b * X


def test_a_line_gets_the_intervals_of_the_textbook():
    values = line(1, 2) + NOISE
    known = stats.linregress(X, values)
    best, widths, notes = inferred(line, values, [0, 0])
    assert widths == pytest.approx(
        stats.t.ppf(0.975, 10) * np.array([known.intercept_stderr, known.stderr]), 1e-3
    )
    assert (np.abs(best - [known.intercept, known.slope]) < widths / 30).all() and not notes
    widths = inferred(line, values, [0, 0], sigma=0.01)[1]
    assert widths[1] == pytest.approx(1.96 * 0.01 / np.linalg.norm(X - X.mean()), 1e-3)


def test_an_error_of_the_model_does_not_average_out():
    best, widths, notes = inferred(lambda a: a + 0.01 + 0 * X, 1 + NOISE / 100, [3], 1e-4, model_error=0.01)
    assert 0.009 < abs(best[0] - 1) < widths[0] < 0.021 and not notes


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1e-12, -3, 20])
def test_the_scale_and_the_start_do_not_matter(unit, start):
    values = np.exp(2 * X) + NOISE
    best, widths, notes = inferred(lambda a: np.exp(np.minimum(a / unit * X, 300)), values, [start * unit])
    assert abs(best[0] / unit - 2) < widths[0] / unit < 0.01 and not notes


@pytest.mark.parametrize("accuracy", [1e-10, 1e-4])
@pytest.mark.parametrize("tied", [lambda a, b: a * b, lambda a, b: np.exp(a + b), lambda a, b: a / b])
def test_tied_parameters_are_named_and_leave_the_others_alone(tied, accuracy):
    values = np.exp(X / 2) + 2 + NOISE
    _, widths, notes = inferred(
        lambda a, b, c: np.exp(tied(a, b) * X) + c, values, [0.3, 1, 1], accuracy=accuracy
    )
    assert notes.startswith("the data cannot tell a and b apart") and np.isinf(widths[:2]).all()
    assert widths[2] == pytest.approx(inferred(lambda a, c: np.exp(a * X) + c, values, [1, 1])[1][1], 0.02)


def test_the_other_doubts_are_named():
    values = line(1, 2) + NOISE
    _, widths, notes = inferred(lambda a, b: line(a, 2), values, [0, 1])
    assert notes.startswith("the values do not depend on b,") and widths[0] < 0.01 and widths[1] == np.inf
    best, _, notes = inferred(line, values, [0, 0], high=1.5)
    assert notes.startswith("the fit ends on a bound of b,") and best[1] == pytest.approx(1.5, abs=0.01)
    _, widths, notes = inferred(line, values, [0, 0], sigma=1e-3)
    assert "does not fit" in notes and widths == pytest.approx(inferred(line, values, [0, 0])[1], 1e-3)
    assert "hardly determine a and b" in inferred(lambda a, b: a + b * (1 + X / 1e3), 1 + NOISE, [1, 1])[2]


def test_a_model_may_fail_on_the_way():
    def model(a):
        if a <= 0:
            raise fl.InputError("undefined")
        return np.log(a) + X

    assert inferred(model, X - 5, [1])[0] == pytest.approx(np.exp(-5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "sizes"), [(DISC, {}), (BREAKTHROUGH, {"M": 256, "P": 512})], ids=["disc", "curve"]
)
def test_far_starts_converge_and_the_intervals_cover(case, sizes):
    fit = fl.fit(case.problem, case.points, case.data(1)[0], list(case.true), case.t, **sizes)
    for name, true in case.true.items():
        assert abs(fit.values[name] - true) < 1.5 * fit.errors[name] < 0.1
    assert fit.solution.alpha == fit.values["alpha"]
    if case is DISC:
        assert np.abs(coverage(case, fit.values, fit.errors, 400) - 0.95).max() < 3.5 * np.sqrt(
            0.95 * 0.05 / 400
        )


def test_exact_values_leave_only_the_error_of_the_solver():
    fit = fl.fit(TORSION, X, 2 * (VALUES - NOISE), ["alpha", "q"], M=256, P=128)
    assert abs(fit.values["alpha"] - 1.3) < fit.errors["alpha"] < 1e-7
    assert abs(fit.values["q"] - 2) < fit.errors["q"] < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("points", "names"), [(X, ["q", "intensity"]), (0 * X + 0.3, ["alpha", "intensity"])]
)
def test_fit_says_what_the_data_cannot_tell_apart(points, names):
    values = ball_exit_time(points[:, None], 1.0, 0.5) + NOISE
    with pytest.warns(fl.FraclapWarning, match=f"cannot tell {names[0]} and intensity apart"):
        fit = fl.fit(TORSION, points, values, names, sigma=0.01, M=256, P=128)
    assert list(fit.errors.values()) == [np.inf] * 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": None}, "must be a Problem"),
        ({"values": VALUES[1:]}, "values must have the shape"),
        ({"values": VALUES * np.nan}, "values must be finite"),
        ({"names": ["beta"]}, "no parameter 'beta'"),
        ({"names": ["q", "q"]}, "'q' twice"),
        ({"names": []}, "names must be a list"),
        ({"points": [0], "values": [1]}, "needs 2 values, got 1, or give sigma"),
        ({"points": 2 * X}, r"x = \(-1.8\) is outside"),
        ({"sigma": 0}, "sigma must be a positive"),
        ({"sigma": [1, 2]}, "sigma must be a positive"),
        ({"t": 1}, "the problem is steady"),
        ({"seed": -1}, "seed must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"walks": 5}, "has no walks"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(fl.InputError, match=message):
        fl.fit(**{"problem": TORSION, "points": X, "values": VALUES, "names": ["alpha"]} | changes)
