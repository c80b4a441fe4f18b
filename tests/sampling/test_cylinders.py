import math

import numpy as np
import pytest
from slow_rows import slow

import fraclap as fl
from fraclap.geometry.shapes.presets import simplex
from fraclap.numerics.streams import branched, uniform_rows
from fraclap.problems.examples import decaying_wave, survival
from fraclap.sampling.timed_walks import walks_for

QUICK = fl.Sampler(search=False)


def assert_agrees(result, expected, its_error=0.0):
    errors = np.hypot(result.stderr, its_error)
    assert (np.abs(result.value - expected) < 4 * errors).all()
    assert 4 * errors.max() < 0.01 * np.abs(expected).max()


def off_centre(d, radius):
    direction = np.random.default_rng(d).standard_normal((1, d))
    return radius * direction / np.linalg.norm(direction)


@pytest.mark.parametrize(
    ("d", "alpha", "radius"), [(4, 1.6, 0), (22, 1.5, 0.5), slow(21, 1.99, 0.8), slow(100, 1.9, 0.5)]
)
def test_the_mean_exit_time_of_a_ball_takes_few_steps(d, alpha, radius):
    problem = fl.Problem(fl.Ball(d), alpha, f=1, initial=0, T=1e3, intensity=2)
    result = fl.estimate(problem, off_centre(d, radius), 2**17, t=1e3)
    assert_agrees(result, problem.operator.mean_exit_time(1 - radius**2))
    assert result.steps < 45 * result.walks[0]


@pytest.mark.parametrize(("d", "alpha", "beta"), [(5, 1.8, 1), slow(5, 1.6, 0.6), slow(24, 1.4, 1)])
def test_a_decaying_wave_at_several_times(d, alpha, beta):
    problem, times = decaying_wave(fl.Ball(d), alpha, 2.5, beta=beta), np.array([0.1, 0.4, 2]) / d
    result = fl.estimate(problem, x := off_centre(d, 0.6), 2**17, t=times, sampler=QUICK)
    assert_agrees(result, problem.exact(x.repeat(3, axis=0), t=times))


@pytest.mark.parametrize("d", [4, 22])
@pytest.mark.parametrize("radius", [0, 0.7, 1 - 1e-6])
def test_a_step_keeps_the_martingale_of_a_wave_along_and_across_its_axis(d, radius):
    """cos(k·(X − x)) + |k|^α ∫ cos(k·(X − x)) ds has the mean 1, so landings, times and positions agree."""
    n, problem = 2**16, survival(fl.Ball(d), 1.7)
    stepper, x = problem.operator.timed_stepper(problem.domain, fl.Sampler()), off_centre(d, 1).T
    streams, rows, landing = branched(np.arange(n, dtype=np.uint64), 0), np.arange(n), np.empty((d, n))
    steps = stepper.step(np.tile(radius * x, n), uniform_rows(streams, stepper.draws), landing)
    spans = steps.durations * uniform_rows(branched(streams, 5), 1)[0]
    earlier, k = stepper.positions(steps, rows, spans, streams, 1), steps.durations.mean() ** (-1 / 1.7)
    assert problem.domain.contains(earlier.T).all()
    across = np.eye(d, 1) - x[0] * x
    for direction in (x, across / np.linalg.norm(across), np.eye(d, 1)):
        end, within = (np.cos(k * direction.T @ (y - steps.x)) for y in (landing, earlier))
        scores = end + k**1.7 * steps.durations * within
        assert abs(scores.mean() - 1) < 4 * scores.std() / math.sqrt(n) < 0.02


@pytest.mark.slow
def test_the_walk_on_balls_agrees_in_a_simplex_on_data_without_a_known_solution():
    data = {"f": "40 * x1 + 20 * t", "g": "(x2 < 0) + t", "c": "10 + 30 * x3", "initial": "1 + 4 * x4"}
    problem, point = fl.Problem(simplex(5), 1.6, T=0.01, **data), [[0.1, 0.05, 0.2, 0.15, 0.2]]
    expected = fl.estimate(problem, point, 2**18, t=0.01, sampler=fl.Sampler(walk="balls", search=False))
    result = fl.estimate(problem, point, 2**18, t=0.01, sampler=QUICK)
    assert_agrees(result, expected.value, expected.stderr)
    assert result.steps < expected.steps


@pytest.mark.parametrize(
    ("d", "alpha", "data", "sampler", "on_cylinders"),
    [
        (4, 1.9, {"c": 1}, None, True),
        (4, 1.9, {}, None, False),
        (3, 1.9, {"c": 1}, None, False),
        (9, 1.0, {"c": 1}, None, False),
        (4, 1.9, {"c": 1}, fl.Sampler(walk="balls"), False),
        (4, 1.9, {"c": 1, "drift": [1, 0, 0, 0]}, None, False),
    ],
)
def test_the_keys_of_shards_tell_which_walk_ran(d, alpha, data, sampler, on_cylinders):
    walks = walks_for(fl.Problem(fl.Ball(d), alpha, f=1, **data), sampler)
    assert ("cylinders" in walks.description()) == on_cylinders


def test_a_domain_without_its_own_balls_or_with_slow_queries_keeps_to_balls():
    class Centred(fl.Ellipsoid):
        inscribed_ball = fl.Domain.inscribed_ball

    holed = fl.Ball(4) - fl.Ball(4, 0.3)
    cases = [(Centred([1, 1, 2, 2]), 1.9), (holed, 1.5), (holed, 1.9)]
    shapes = [fl.Problem(D, alpha).operator.step_shape(D, fl.Sampler(), True) for D, alpha in cases]
    assert shapes == ["balls", "balls", "cylinders"]
