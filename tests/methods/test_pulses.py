"""Data with pulses, jumps and kinks in t: the search finds them, and a value is right or warned of."""

import math
import warnings

import numpy as np
import pytest
from drawn_pulses import Pulse, drawn, response, survival
from slow_rows import slow

import fraclap as fl
from fraclap.analysis.pulses import pulses_of
from fraclap.analysis.times import drawn_times

LINE, ORIGIN, K = fl.Ball(1), [[0.0]], {"M": 256, "P": 256}
BOX, GAUSSIAN = Pulse("box", 0.3, 1e-7, 1), Pulse("gaussian", 0.3, 1e-4, 1)


def on_the_line(**data):
    return fl.Problem(LINE, 1.5, **{"initial": 0, "T": 1} | data)


def after(name, pulse, t=0.5, beta=1, c=0):
    return pulse.convolved(response(name, 1.5, beta, 0.0, c), t)


@pytest.mark.parametrize(
    ("f", "T", "mass"),
    [
        ("1 + 1e11*exp(-((t - .3)/1e-11)^2)", 1, math.sqrt(math.pi)),
        ("1e5*exp(-1e10*(t^2 - .6*t + .09))", 1, math.sqrt(math.pi)),
        ("1e4*sin(2*t)^2e8", 1, math.sqrt(math.pi) / 2),
        ("1e9*(.5 < t < .5 + 1e-9) + cos(t)", 1, 1),
        ("1e20*exp(-1e20*t)", 1, 1),
        ("1e5*(t % .1 < 1e-6)", 0.95, 1),
        ("1e3*(abs(t - 7e5) < 5e-4)", 1e6, 1),
        ("max(1e15 - 1e30*abs(t - 3e-7), 0)", 1e-6, 1),
        ("1e6*(abs(x - .4) < .02)*(abs(t - .2) < 5e-7)", 1, 1),
        (lambda x, t: 2e5 * (abs(t - 0.3) < 2.5e-6), 1, 1),
        (lambda x, t: 1e3 * (abs(x[:, 0] - 0.4) < 0.02) * (abs(t - 0.2) < 5e-4), 1, 1),
    ],
)
def test_the_search_finds_the_mass_of_a_pulse(f, T, mass):
    trace = pulses_of(on_the_line(f=f, T=T)).traces["f"]
    # The density is an upper envelope.
    assert trace.is_complete and 0.999 * mass < trace.density.masses[-1] < 1.3 * mass


@pytest.mark.parametrize(
    "f", ["t*x", "sqrt(t) + cos(20*t)", "exp(-(x - t)^2)", lambda x, t: np.cos(3 * t.astype(np.float32))]
)
def test_ordinary_data_have_no_pulses(f):
    assert not pulses_of(on_the_line(f=f)).traces


def test_jumps_and_kinks_are_edges():
    edges = pulses_of(on_the_line(f="abs(t - .6)", g="t >= .25", c="t > .5")).edges
    assert np.abs(edges - 0.6).min() < 1e-4
    for jump in (0.25, 0.5):
        assert jump - edges[edges <= jump][-1] < 1e-14


def test_a_function_that_has_changed_is_searched_again():
    centre = [0.3]
    problem = on_the_line(f=lambda x, t: 1.0 * (abs(t - centre[0]) < 1e-4))
    for centre[0] in (0.3, 0.7):
        assert np.abs(pulses_of(problem).peaks - centre[0]).min() < 1e-4


def test_the_error_estimate_samples_a_pulse():
    t, weights = drawn_times(on_the_line(f=str(BOX)), 2**16, np.random.default_rng(0), 1e-9)
    assert np.mean(weights) == pytest.approx(1, 0.01) == np.mean(weights * BOX(t))


def test_a_fast_decay_of_the_source():
    problem = fl.Problem(fl.Ball(2), 1.5, f="1 + 1e6*exp(-1e6*t)", initial=0, T=1)
    result = fl.estimate(problem, [[0.0, 0.0]], t=0.1, M=2**15)
    # Survival to t = 0.1 and its integral, from collocation without a pulse.
    assert abs(result.value - 0.98937) < 4 * result.stderr < 0.006


@pytest.mark.parametrize(
    ("name", "pulse", "beta", "c", "M"),
    [
        ("f", GAUSSIAN, 1, 0, 2**16),
        ("f", BOX, 0.5, 0, 2**17),
        slow("f", Pulse("decay", 0.0, 1e-13, 1), 1, 1, 2**17),
        slow("g", GAUSSIAN, 1, 0, 2**19),
        slow("g", BOX, 0.5, 0, 2**19),
        slow("g", Pulse("decay", 0.0, 1e-13, 1), 1, 1, 2**19),
    ],
)
def test_walks_sample_a_pulse(name, pulse, beta, c, M):
    t = [0.25, 0.5]
    result = fl.estimate(on_the_line(**{name: str(pulse)}, beta=beta, c=c), ORIGIN, t=t, M=M)
    expected = np.array([after(name, pulse, each, beta, c) for each in t])
    assert (np.abs(result.value - expected) <= 4 * result.stderr).all()
    assert result.stderr[-1] < (0.01 if name == "g" and c else 0.004) * expected[-1]


@pytest.mark.parametrize("name", ["f", "g"])
def test_times_within_a_pulse_and_a_potential_that_varies(name):
    box, t = Pulse("box", 0.3, 1e-4, 1), np.array([0.30005, 0.3002, 0.31, 0.5])
    result = fl.estimate(on_the_line(**{name: str(box)}, c="4*t"), ORIGIN, t=t, M=2**15)
    expected = [after(name, box, each) for each in t] * np.exp(-2 * (t**2 - 0.30005**2))
    assert (np.abs(result.value - expected) < 4 * result.stderr).all() and result.stderr[-1] < 0.04


def test_a_release_does_not_hide_a_pulse():
    problem = on_the_line(initial=fl.PointSource([0.2]))
    without, result = (fl.estimate(each, ORIGIN, t=0.5) for each in (problem, problem.replace(g=str(BOX))))
    assert abs(result.value - without.value - after("g", BOX)) < 4 * result.stderr < 0.1


def test_walks_see_a_pulse_of_the_potential():
    result = fl.estimate(on_the_line(c="1e3*(.37 < t < .371)", initial=1), ORIGIN, t=0.5, M=2**13)
    assert abs(result.value - 0.20640) < 4 * result.stderr < 0.03


@pytest.mark.parametrize("f", ["1e6*(abs(t - .2 - x/10) < 5e-7)", "1e5*(t % .001 < 1e-8)"])
@pytest.mark.slow
def test_pulses_that_cannot_be_followed_widen_the_bar_and_void_the_bound(f):
    # u(0, 0.5) is below 1 for both.
    assert fl.estimate(on_the_line(f=f), ORIGIN, t=0.5, M=2**12).stderr > 1
    with pytest.warns(fl.FraclapWarning, match="more pulses"):
        assert fl.solve(on_the_line(f=f), M=256, P=64).error.high == math.inf


def test_a_guide_is_not_used_on_a_pulse():
    with pytest.warns(fl.FraclapWarning, match="abruptly in time"):
        fl.estimate(on_the_line(g=str(BOX)), ORIGIN, t=0.5, M=256, guide="0*x")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ({"c": "100*(.37 < t < .38)", "initial": 1}, lambda: survival(1.5, 0.0, 0.5) / math.e),
        ({"f": str(BOX), "beta": 0.5}, lambda: after("f", BOX, beta=0.5)),
        slow({"f": f"-u*{BOX}", "initial": 1}, lambda: survival(1.5, 0.0, 0.5) / math.e),
        slow({"c": str(BOX), "g": 1, "initial": 1}, lambda: 1 - (1 - 1 / math.e) * after("f", BOX)),
        slow({"g": str(BOX)}, lambda: after("g", BOX)),
        slow({"f": "1e14*exp(-1e14*t)"}, lambda: survival(1.5, 0.0, 0.5)),
    ],
    ids=["c", "f", "f(u)", "c with g", "g", "decay"],
)
def test_collocation_resolves_a_pulse(data, expected):
    assert fl.solve(on_the_line(**data), **K)(ORIGIN, 0.5) == pytest.approx(expected(), 2e-5)


@pytest.mark.slow
def test_an_oscillation_too_fast_for_the_grid_has_no_bound():
    f = "1e4*cos(1e4*t)*(1 - x^2)^.75 + (2 + sin(1e4*t))*gamma(2.5)"
    with pytest.warns(fl.FraclapWarning, match="oscillations"):
        assert fl.solve(on_the_line(f=f, initial="2*(1 - x^2)^.75"), **K).error.high == math.inf


@pytest.mark.slow
def test_the_bound_covers_data_with_more_shapes_than_snapshots():
    problem, rng = on_the_line(f="x < 2*t - 1"), np.random.default_rng(0)
    x, t = rng.uniform(-1, 1, (64, 1)), rng.uniform(0, 1, 64)
    u, walked = fl.solve(problem, **K), fl.estimate(problem, x, t=t, M=2**13)
    assert np.mean((u(x, t) - walked.value) ** 2 - walked.stderr**2) < u.error.high**2 * np.mean(
        walked.value**2
    )


@pytest.mark.parametrize("seed", [0, 1, 3, 4, *map(slow, (2, *range(5, 17)))])
def test_no_drawn_pulse_escapes_the_walks(seed):
    case = drawn(seed)
    result = fl.estimate(case.problem, case.points, t=case.t, M=2**13)
    assert abs(result.value - case.value) < 4 * result.stderr < 0.4 * case.value


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_no_drawn_pulse_escapes_collocation(seed):
    case = drawn(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fl.FraclapWarning)
        u = fl.solve(case.problem, **K)
    error = abs(u(case.points, case.t) - case.value)
    assert error < 1e-4 * case.size and (caught or error < (u.error.high + 1e-5) * case.size)
