"""u ≥ ψ, against closed forms and finite differences."""

import math

import numpy as np
import pytest

import fraclap as fl
from benchmarks.cases.obstacles import (
    differences,
    manufactured,
    paraboloid,
    steady_on_a_line,
    timed_on_a_line,
)
from benchmarks.reuse_obstacles import relative_error
from fraclap.problems.titles import data_in_words
from fraclap.solvers.complementarity import _caputo_weights
from fraclap.storage.keys import problem_digest

LINE, BUMP = fl.Ball(1), "0.5 - 4*(x - 0.2)^2 + (x - 0.2)^3"
slow = pytest.mark.slow


def bump(x):
    return 0.5 - 4 * (x - 0.2) ** 2 + (x - 0.2) ** 3


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("d", "alpha", "target"),
    [(1, 0.5, 1e-5), (2, 1.5, 2e-4), pytest.param(1, 1.8, 1e-5, marks=slow)],
)
def test_the_manufactured_problem(d, alpha, target):
    u = fl.solve(problem := manufactured(d, alpha), M=1024, P=512)
    assert u.error.low <= relative_error(u, problem) <= u.error.high < target


@slow
def test_a_paraboloid_off_centre_and_its_saved_solution(tmp_path):
    u = fl.solve(problem := paraboloid(1, 0.5, 0.2))
    assert u.error.low <= relative_error(u, problem) <= u.error.high < 3e-4
    u.save(tmp_path / "u.npz")
    x = np.linspace(-0.999, 0.999, 2001)[:, None]
    gaps = fl.load(tmp_path / "u.npz")(x) - problem.obstacle(x)
    assert np.abs(gaps[np.abs(x[:, 0] - 0.2) < 0.5]).max() < 3e-4 and gaps.min() > -3e-4


@slow
@pytest.mark.filterwarnings("ignore:the relative L2 error")
def test_a_paraboloid_in_two_coordinates():
    u = fl.solve(problem := paraboloid(2, 1.5, 0.2), M=768, P=2048)
    assert u.error.low <= relative_error(u, problem) <= min(u.error.high, 0.01)


@slow
@pytest.mark.parametrize(("alpha", "terms"), [(1.5, {"drift": 2, "c": 1}), (0.7, {"diffusion": 0.1})])
def test_other_terms_agree_with_finite_differences(alpha, terms):
    x, expected = steady_on_a_line(bump, alpha, 255, **terms)
    u, is_deep = fl.solve(fl.Problem(LINE, alpha, obstacle=BUMP, **terms)), np.abs(x) < 0.9
    assert distance(u(x[is_deep]), expected[is_deep]) < 1e-3 and u.error.high < 0.01


def test_the_laplacian_gives_the_tangents_of_a_parabola():
    u = fl.solve(fl.Problem(LINE, 2, g=1, obstacle="1.5 - 4*(x - 0.2)^2"))
    x = np.linspace(-1, 1, 1001)[1:-1]
    touched = 0.2 + np.clip(x - 0.2, math.sqrt(1.2**2 - 1 / 8) - 1.2, 0.8 - math.sqrt(0.8**2 - 1 / 8))
    expected = 1.5 - 4 * (touched - 0.2) ** 2 - 8 * (touched - 0.2) * (x - touched)
    assert u.error.low <= distance(u(x), expected) <= u.error.high < 3e-3


@pytest.mark.parametrize(("alpha", "beta"), [(1.5, 1), pytest.param(0.8, 0.6, marks=slow)])
def test_a_moving_obstacle_above_the_initial_data(alpha, beta):
    def psi(x, t):
        return bump(x) * (1 - t) + t * x / 2 - t / 4

    def stepped(n, steps):
        x, matrix = differences(n, alpha, c=1)
        return x, timed_on_a_line(x, matrix, psi, 0 * x, 0.5, steps, beta)

    x, coarse = stepped(63, 32)
    expected = 2 * stepped(127, 64)[1][1::2, 1::2] - coarse
    obstacle = f"({BUMP}) * (1 - t) + t*x/2 - t/4"
    u = fl.solve(fl.Problem(LINE, alpha, c=1, obstacle=obstacle, initial=0, T=0.5, beta=beta), P=640)
    found = np.array([u(x, k / 64) for k in range(1, 33)])
    assert distance(found, expected) < min(5e-3, u.error.high) and u.error.high < 0.02


@pytest.mark.parametrize("beta", [0.3, 1])
def test_the_time_steps_differentiate_a_square(beta):
    times = np.append(0, np.geomspace(1e-12, 2, 60))
    assert _caputo_weights(times, beta) @ (1 + times**2) == pytest.approx(
        2 ** (3 - beta) / math.gamma(3 - beta)
    )


@slow
def test_a_solver_follows_the_obstacle():
    solver = fl.Solver(fl.Problem(LINE, 1.5, obstacle=f"h * ({BUMP})", parameters={"h": 1}))
    x = np.linspace(-0.9, 0.9, 19)
    twice = solver.solve(parameters={"h": 2})
    assert "matrices" in twice.history.reason and distance(twice(x), 2 * solver.solve()(x)) < 1e-4


def test_the_obstacle_is_part_of_the_problem():
    problem = fl.Problem(LINE, 1.5, obstacle=BUMP)
    others = problem.replace(obstacle=-1), problem.replace(obstacle=-2), problem.replace(obstacle=None, f=0)
    assert len({problem_digest(each) for each in (problem, *others)}) == 4
    assert "obstacle=" in repr(problem.replace(f=1)) and "ψ = 0.5" in data_in_words(problem)


def test_an_obstacle_may_meet_g_at_the_boundary_but_not_exceed_it():
    def inside_only(x):
        return np.where(np.abs(x[:, 0]) < 1, x[:, 0], np.nan)

    fl.Problem(LINE, 1, g="x", obstacle=inside_only)
    fl.Problem(fl.Ball(2), 1, obstacle="(1 - r^2)^0.1")
    for data in ({"obstacle": "x - 0.999"}, {"obstacle": "t - 0.9", "initial": 0, "T": 1}):
        with pytest.raises(fl.InputError, match="the obstacle is above g at the boundary"):
            fl.Problem(LINE, 1, **data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"f": "1 - u^3"}, "f may not depend on u"),
        ({"c": "t", "initial": 0, "T": 1}, "neither c nor the drift on t"),
        ({"c": -1}, "needs c ≥ 0"),
        ({"operator": fl.Spectral()}, "no obstacle with the operator Spectral"),
        ({"obstacle": f"{BUMP} - (t < 0.5)", "initial": 0, "T": 1}, "changes abruptly in time"),
        ({"initial": fl.PointSource([0.0]), "T": 1}, "there is an obstacle"),
    ],
)
def test_refusals(data, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.solve(fl.Problem(LINE, 1.5, **{"obstacle": BUMP} | data))
