import numpy as np
import pytest
from every_domain import EVERY_DOMAIN
from slow_rows import slow, slow_except

import fraclap as fl
from benchmarks.cases.time import bubble_in_time, survival_in_ball
from fraclap.problems.examples import decaying_wave, survival

DISC, X = fl.Ball(2), np.array([[0.5, 0.0]])
# d, α, |x|, t, and the survival for β = 1 and ½, by Rayleigh–Ritz.
SURVIVAL = [
    (1, 1, 0, 0.5, 0.6535576, 0.5467500),
    slow(1, 1, 0.5, 2, 0.0968790, 0.3020476),
    (2, 0.5, 0.5, 1, 0.290491, 0.372176),
    (2, 1.5, 0, 0.1, 0.8947375, 0.5524476),
    slow(10, 1.2, 0.5, 0.1, 0.627772, 0.267754),
]


def assert_agrees(result, expected):
    assert (np.abs(result.value - expected) < 4 * result.stderr).all()
    assert 4 * result.stderr.max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize(("d", "alpha", "radius", "t", "plain", "half"), SURVIVAL)
def test_survival_has_its_reference_values(d, alpha, radius, t, plain, half):
    x = radius * np.eye(1, d)
    for beta, expected in ((1, plain), (0.5, half)):
        assert_agrees(
            fl.estimate(survival(fl.Ball(d), alpha, 2, beta), x, 2**21 if t > 1 else 2**19, t=t), expected
        )
        if d < 3:
            assert survival_in_ball(d, alpha, beta, 150)(x, np.array([t])) == pytest.approx(
                expected, abs=1e-6
            )


@pytest.mark.parametrize(
    ("d", "alpha", "beta"),
    [slow(1, 0.1, 1), (2, 1.9, 1), slow(3, 1, 0.2), slow(2, 1.3, 0.99), (21, 0.7, 0.5)],
)
def test_data_that_vary_in_space_and_time(d, alpha, beta):
    x, t = np.tile(0.4 * np.eye(1, d), (4, 1)), np.array([1, 1e-4, 0.02, 0.4])
    for problem in (decaying_wave(fl.Ball(d), alpha, beta=beta), bubble_in_time(fl.Ball(d), alpha, beta)):
        assert_agrees(fl.estimate(problem, x, 2**17, t=t), problem.exact(x, t=t))


@pytest.mark.parametrize("name", slow_except(EVERY_DOMAIN, "box", "annulus", "polygon", "union"))
def test_every_domain_and_data_that_are_read_only_where_they_hold(name):
    domain = EVERY_DOMAIN[name]()
    k = 1 / domain.size

    def wave(x, t):
        assert ((t >= 0) & (t <= 1)).all()
        return (2 + np.cos(k * x[:, 0])) * (1 + t)

    def f(x, t):
        assert (domain.signed_distance(x) < 0).all() and (t > 0).all()
        return wave(x, 0 * t) + k * np.cos(k * x[:, 0]) * (1 + t)

    def g(x, *, t):
        assert not domain.contains(x).any()
        return wave(x, t)

    problem = fl.Problem(
        domain, 1, f, g, initial=lambda x: f(x, np.ones(len(x))) - 2 * k * np.cos(k * x[:, 0]), T=1
    )
    x, t = domain.sample_interior(2, np.random.default_rng(0)), np.array([0.05, 1])
    assert_agrees(fl.estimate(problem, x, 2**15, t=t, sampler=fl.Sampler(search=False)), wave(x, t))


@pytest.mark.parametrize("f", [2.0, "2 + 0*x1"])
def test_a_long_time_gives_the_steady_solution_and_a_short_one_the_source(f):
    problem = fl.Problem(DISC, 1.2, f=f, g=0.5, initial=0.5, T=50)
    steady = fl.estimate(fl.Problem(DISC, 1.2, f=2), X).value[0]
    result = fl.estimate(problem, X, 2**19, t=[1e-5, 50])
    assert result.value[0] - 0.5 == pytest.approx(2e-5, rel=0.01)
    assert abs(result.value[1] - 0.5 - steady) < 4 * result.stderr[1] < 0.01 * steady


def test_a_constant_source_with_a_fractional_derivative():
    """∂^β of t^β / Γ(1 + β) is 1."""
    problem, t = (
        fl.Problem(DISC, 1.2, f=1, g="t^0.5/gamma(1.5)", initial=0, T=1, beta=0.5),
        np.array([0.01, 0.3]),
    )
    result, exact = fl.estimate(problem, X, 2**18, t=t), 2 * np.sqrt(t / np.pi)
    assert (np.abs(result.value - exact) < 4 * result.stderr).all() and (result.stderr < exact / 400).all()


def test_error_bars_are_not_needlessly_wide():
    result = fl.estimate(survival(DISC, 1.5), X.repeat(400, axis=0), 1024, t=0.2)
    assert 0.75 < result.value.std() / np.sqrt(np.mean(result.stderr**2)) < 1.1


def test_many_times_cost_the_steps_of_the_latest():
    problem, t = survival(DISC, 1.5), np.random.default_rng(0).uniform(0.05, 1, 300)
    many, latest = fl.estimate(problem, X, 2**17, t=t), fl.estimate(problem, X, 2**17, t=t.max())
    assert many.steps == pytest.approx(latest.steps, rel=0.02)
    assert_agrees(many, survival_in_ball(2, 1.5, 1, 100)(X.repeat(300, axis=0), t))
    assert (np.diff(many.value[np.argsort(t)]) <= 1e-12).all()


@pytest.mark.parametrize(
    ("problem", "x", "t"),
    [
        (bubble_in_time(DISC, 1.2, 0.5), X, 0.5),
        (survival(DISC, 1.5), X, 1.0),
        (survival(DISC, 1.5), [[0.999, 0]], 0.2),
        (survival(DISC, 1.5, T=3), X, 3.0),
    ],
)
def test_error_bars_hold_and_repeats_are_independent(problem, x, t):
    x, t = np.repeat(x, 500, axis=0), np.full(500, t)
    exact = problem.exact(x[:1], t=t[:1]) if problem.exact else survival_in_ball(2, 1.5, 1, 200)(x[:1], t[:1])
    result = fl.estimate(problem, x, 512, t=t)
    assert np.mean(np.abs(result.value - exact) <= 1.96 * result.stderr) >= 0.92
    assert abs(result.value.mean() - exact[0]) < 4 * result.stderr.mean() / np.sqrt(500)


def test_the_threads_change_no_number():
    problem, x = bubble_in_time(DISC, 1.4, 0.6), np.repeat([[0.5, 0], [0, 0.1]], 3, axis=0)
    first, second = (
        fl.estimate(problem, x, 50_000, t=[0.1, 0.2, 1] * 2, sampler=fl.Sampler(threads=n)) for n in (1, 3)
    )
    assert (first.value == second.value).all() and (first.stderr == second.stderr).all()


def test_the_data_give_the_start_and_the_outside_exactly():
    problem = fl.Problem(DISC, 1, g="2 + t", initial="x1", T=1)
    result = fl.estimate(problem, [[0.5, 0], [1, 0], [3, 0]], t=[0, 0, 0.5])
    assert result.value.tolist() == [0.5, 2, 2.5] and not result.stderr.any() and not result.steps


def test_a_tolerance_is_met_at_each_time():
    result = fl.estimate(survival(DISC, 1), X, 256, t=[0.01, 0.3], tolerance=1e-3)
    assert (result.stderr <= 1e-3).all() and result.walks[0] < result.walks[1]


def test_a_narrow_start_that_the_walks_miss_is_in_the_error_bar():
    problem = fl.Problem(DISC, 1, initial="1e6*(r < 1e-3)/pi", T=1)
    result = fl.estimate(problem, X, 1000, t=0.2)
    # Below the free Cauchy density.
    assert result.stderr[0] > 0.2 / (2 * np.pi * (0.2**2 + 0.5**2) ** 1.5)


def test_antithetic_exits_give_a_linear_g_a_variance():
    problem = fl.Problem(DISC, 1.5, g="x1", initial="x1", T=1)
    assert_agrees(fl.estimate(problem, X, 2**19, t=0.5), 0.5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"f": "t^-0.7"}, r"grows like t\^-0.7"),
        ({"g": "t*r^0.8"}, "g grows too fast"),
        ({"initial": "r^-1.5"}, "f or initial has a pole"),
    ],
)
def test_heavy_tails_are_named(data, cause):
    with pytest.warns(fl.FraclapWarning, match=cause):
        fl.estimate(fl.Problem(DISC, 1, **{"initial": 0, "T": 1} | data), X, t=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "give t, from 0 to T = 1"),
        ({"t": -0.1}, "must not be negative"),
        ({"t": 1.001}, "past the last time"),
        ({"t": np.nan}, "t must be finite"),
        ({"t": [0.1, 0.2, 0.3]}, "one for each of the 2 points"),
        ({"t": 1, "guide": "u"}, "guide depends on u"),
        ({"t": 1, "sampler": fl.Sampler(walk="centred", directions="angles")}, "no problems in time"),
    ],
)
def test_bad_times_are_named(arguments, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.estimate(survival(DISC, 1), [[0, 0], [0.1, 0]], **arguments)


def test_a_steady_problem_takes_no_time():
    with pytest.raises(fl.InputError, match="the problem is steady"):
        fl.estimate(fl.Problem(DISC, 1, f=1), X, t=0.5)
