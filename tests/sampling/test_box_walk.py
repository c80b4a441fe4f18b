import math

import numpy as np
import pytest
from slow_rows import slow

import fraclap as fl
from benchmarks.baseline_walk import baseline_scores
from fraclap.geometry.shapes.presets import cube
from fraclap.problems.examples import decaying_wave, plane_wave, survival
from fraclap.sampling.timed_walks import walks_for
from fraclap.storage.keys import Key
from fraclap.storage.shards import ShardStore

BOXES, BALLS = fl.Sampler(walk="boxes"), fl.Sampler(walk="balls")
UNEVEN, X = fl.Box([-1, 0, 2, -0.5], [0.5, 3, 3.2, 1.5]), np.array([[0.1, 0.9, 2.5, 0.4]])
# So wide that the process leaves as from the interval (−1, 1).
SLAB = fl.Box([-1e9, -1, -1e9, -1e9], [1e9, 1, 1e9, 1e9])


def assert_agrees(result, expected, its_error=0.0):
    errors = np.hypot(result.stderr, its_error)
    assert (np.abs(result.value - expected) < 4 * errors).all()
    assert 4 * errors.max() < 0.01 * np.abs(expected).max()


@pytest.mark.parametrize("alpha", [0.02, 0.7, 1.5, 1.99])
def test_the_exit_time_of_a_slab_is_that_of_an_interval(alpha):
    domain, heights = SLAB if alpha > 0.5 else fl.Box([-1], [1]), np.array([0, 0.4, -0.9])
    points = heights[:, None] * (domain.upper == 1)
    result = fl.estimate(fl.Problem(domain, alpha, f=2, intensity=2), points, 2**17, sampler=BOXES)
    assert_agrees(result, (1 - heights**2) ** (alpha / 2) / math.gamma(1 + alpha))
    assert result.steps == result.walks.sum()


@pytest.mark.parametrize(("beta", "expected"), [(1, 0.6535576), (0.5, 0.5467500)])
def test_survival_in_a_slab_has_the_value_of_rayleigh_ritz(beta, expected):
    assert_agrees(fl.estimate(survival(SLAB, 1, 2, beta), [[0] * 4], 2**18, t=0.5, sampler=BOXES), expected)


@pytest.mark.parametrize(("d", "alpha"), [(4, 0.4), (4, 1.5), (4, 1.99), slow(60, 1.9)])
def test_a_plane_wave_that_is_nan_where_it_may_not_be_read(d, alpha):
    domain = UNEVEN if d == 4 else cube(d)
    wave, point = plane_wave(domain, alpha, 2), X if d == 4 else np.full((1, d), 0.1)
    problem = wave.replace(
        f=lambda x: np.where(domain.signed_distance(x) < 0, wave.f(x), np.nan),
        g=lambda x: np.where(domain.signed_distance(x) > 0, wave.g(x), np.nan),
    )
    points = np.vstack([point, domain.sample_interior(3, np.random.default_rng(0))])
    assert_agrees(fl.estimate(problem, points, 2**17, sampler=BOXES), problem.exact(points))


@pytest.mark.slow
@pytest.mark.parametrize("data", [{"f": 1}, {"f": "x1 + x2^2", "g": "1 / (1 + (x3 - 2)^2) + (x4 > 1)"}])
def test_the_numpy_walk_agrees_on_data_without_a_known_solution(data):
    problem = fl.Problem(UNEVEN, 1.5, **data)
    scores = baseline_scores(problem, X[0], 400_000, np.random.default_rng(0))[0]
    result = fl.estimate(problem, X, 2**18, sampler=fl.Sampler(search=False))
    assert result.steps == result.walks.sum()
    assert_agrees(result, scores.mean(), scores.std() / np.sqrt(len(scores)))


@pytest.mark.parametrize(("alpha", "beta"), [(1.8, 1), (0.6, 0.6)])
def test_a_decaying_wave_at_several_times(alpha, beta):
    problem, times = decaying_wave(UNEVEN, alpha, 1.5, beta=beta), np.array([0.02, 0.1, 0.5])
    result = fl.estimate(problem, X, 2**17, t=times, sampler=BOXES)
    assert_agrees(result, problem.exact(X.repeat(3, axis=0), t=times))


@pytest.mark.parametrize("c", ["0", "3", slow("-0.5"), slow("3 + x2"), slow("2 + 4*t")])
def test_a_source_and_a_potential_in_time(c):
    u = "cos(x1 - x2 + x3 - x4 - 1.2)"
    f = f"(1 + (1 + t) * (2 * 2^alpha + {c})) * {u}"
    problem = fl.Problem(UNEVEN, 1.6, f=f, g=f"(1 + t) * {u}", c=c, initial=u, T=1, intensity=2)
    times = np.array([0.08, 1])
    result = fl.estimate(problem, X, 2**18, t=times, sampler=fl.Sampler(search=False))
    assert_agrees(result, (1 + times) * np.cos(0.1))


def test_a_constant_source_and_potential_at_several_times():
    """If g and the initial data are f / c, so is u. In a wide box, u rises from 0 as in free space."""
    times, wide = np.array([0.1, 0.5, 2]), fl.Box([-1e4] * 4, [1e4] * 4)
    steady = fl.Problem(UNEVEN, 1.5, f=6, c=3, g=2, initial=2, T=2)
    assert_agrees(fl.estimate(steady, X, 2**16, t=times), np.full(3, 2))
    rising = fl.Problem(wide, 1.5, f=6, c=3, initial=0, T=2)
    assert_agrees(fl.estimate(rising, X, 2**16, t=times), -2 * np.expm1(-3 * times))


@pytest.mark.slow
@pytest.mark.parametrize(
    "data", [{"f": 1, "c": 4}, {"g": "min(max(sum(exp(min(x, 50))) / d - 1, 0), 1)", "c": 0.5}]
)
def test_the_walk_on_balls_agrees_with_a_constant_potential(data):
    problem, point = fl.Problem(cube(4), 1.1, **data), [[0.3, 0.1, 0, 0.5]]
    expected = fl.estimate(problem, point, 2**19, sampler=BALLS)
    assert_agrees(fl.estimate(problem, point, 2**18, sampler=BOXES), expected.value, expected.stderr)


def test_a_drift_keeps_its_own_steps_and_events():
    u = "cos(x1 - x2)"
    problem = fl.Problem(cube(4), 1.5, f=f"(2^0.75 + 2) * {u}", g=u, c=2, drift=[0, 0, 1, 0])
    result = fl.estimate(problem, [[0.1] * 4], 2**11, sampler=fl.Sampler(search=False))
    assert abs(result.value[0] - 1) < 4 * result.stderr[0] < 0.1


def test_a_subclass_of_box_may_have_another_shape():
    class Cut(fl.Box):
        def signed_distance(self, points):
            return np.maximum(super().signed_distance(points), points[:, 0])

        inscribed_ball = fl.Domain.inscribed_ball

    point, half = [[-0.5, 0, 0, 0]], fl.Box([-1] * 4, [0, 1, 1, 1])
    cut, whole = (fl.estimate(fl.Problem(D, 1.5, f=1), point, 2**13) for D in (Cut([-1] * 4, [1] * 4), half))
    assert abs(cut.value - whole.value) < 4 * np.hypot(cut.stderr, whole.stderr) < 0.1 * whole.value


def test_antithetic_exits_give_a_linear_g_its_principal_value():
    result = fl.estimate(fl.Problem(UNEVEN, 0.3, g="sum(x)"), X, 2**15, sampler=BOXES)
    assert_agrees(result, X.sum())


def test_the_error_covers_near_the_boundary():
    depths = np.geomspace(1e-3, 1e-1, 100)
    domain = fl.Box([-1e3, -1, -1e3, -1e3], [1e3, 1, 1e3, 1e3])
    result = fl.estimate(fl.Problem(domain, 1.5, f=1), np.outer(1 - depths, [0, 1, 0, 0]), 1024)
    errors = np.abs(result.value - (depths * (2 - depths)) ** 0.75 / math.gamma(2.5))
    assert np.mean(errors < 2 * result.stderr) > 0.88


def test_a_point_has_its_own_walks():
    problem = fl.Problem(UNEVEN, 1.7, f="x1", g="cos(x2)")
    points = UNEVEN.sample_interior(5, np.random.default_rng(0))
    together = fl.estimate(problem, points, 100, sampler=fl.Sampler(threads=2))
    assert fl.estimate(problem, points[3:], 100, first_index=3).value.tolist() == together.value[3:].tolist()


@pytest.mark.parametrize(
    ("domain", "alpha", "data", "sampler", "on_boxes"),
    [
        (cube(4), 1.9, {}, None, True),
        (cube(6), 0.5, {"c": 1}, None, True),
        (cube(3), 1.9, {}, None, False),
        (cube(4), 0.5, {}, None, False),
        (fl.Ball(4), 1.9, {}, BOXES, False),
        (cube(4), 1.9, {}, BALLS, False),
        (cube(4), 1.9, {}, fl.Sampler(walk="centred"), False),
        (cube(4), 1.9, {"sources": [fl.PointSource([0.5] * 4)]}, None, False),
        (cube(4), 1.9, {"c": 1, "drift": [1, 0, 0, 0]}, None, False),
    ],
)
def test_the_keys_of_shards_tell_which_walk_ran(domain, alpha, data, sampler, on_boxes):
    walks = walks_for(fl.Problem(domain, alpha, f=1, **data), sampler)
    assert ("boxes" in walks.description()) == on_boxes


def test_shards_are_shared_only_by_samplers_that_walk_alike(tmp_path):
    def store(alpha, sampler):
        walks = walks_for(fl.Problem(UNEVEN, alpha, f=1), sampler)
        shards = ShardStore(walks, tmp_path, Key.of(alpha))
        shards.targets(X, walks.replication(64, 4), 0)
        return shards.built

    assert [store(1.9, sampler) for sampler in (BALLS, None, BOXES, fl.Sampler(walk="centred"))] == [
        1,
        1,
        0,
        1,
    ]
    assert [store(0.5, sampler) for sampler in (None, BALLS, BOXES)] == [1, 0, 1]
