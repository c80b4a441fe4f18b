import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from closed_forms import dyda, plane_wave
from slow_rows import slow

import fraclap as fl
from fraclap.problems import examples

pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")

PAPER = fl.Sampler(walk="centred", variance_reduction=False, sobol=False)
WALKS = fl.Sampler(rules=False)


def assert_unbiased(problem, point, sampler=None):
    """Within four standard errors, of which 1% of the solution is five."""
    exact = problem.exact(point[None])[0]
    result = fl.estimate(problem, [point], M=2**15, tolerance=abs(exact) / 500, sampler=sampler)
    assert abs(result.value[0] - exact) <= 4 * result.stderr[0] <= abs(exact) / 125


def off_centre(d, radius=0.5):
    direction = np.linspace(1, 0.2, d)
    return radius * direction / np.linalg.norm(direction)


@pytest.mark.parametrize("build", [plane_wave, dyda])
@pytest.mark.parametrize("alpha", [0.01, slow(0.5), 1.0, slow(1.9), 1.99])
@pytest.mark.parametrize("d", [1, 2, slow(3), 20])
def test_the_fast_walk_is_unbiased(build, d, alpha):
    assert_unbiased(build(d, alpha), off_centre(d), WALKS)


@pytest.mark.parametrize("alpha", [slow(0.01), 1.99])
@pytest.mark.parametrize("build", [slow(plane_wave), dyda])
def test_a_thousand_dimensions(build, alpha):
    assert_unbiased(build(1000, alpha), off_centre(1000))


@pytest.mark.parametrize("build", [plane_wave, dyda])
@pytest.mark.parametrize(("d", "alpha"), [slow(1, 1.99), (2, 0.01), slow(2, 1.9), (5, 1.5), (10, 0.5)])
def test_the_papers_walk_is_unbiased(build, d, alpha):
    assert_unbiased(build(d, alpha), off_centre(d), PAPER)


@pytest.mark.parametrize(
    "sampler",
    [
        fl.Sampler(walk="centred"),
        fl.Sampler(variance_reduction=False),
        fl.Sampler(sobol=False),
        fl.Sampler(walk="centred", directions="angles"),
        fl.Sampler(walk="centred", occupation="newton"),
    ],
)
def test_options_combine(sampler):
    assert_unbiased(plane_wave(2, 1.2), off_centre(2), sampler)


def test_the_papers_angles_are_biased_and_say_so():
    problem = fl.Problem(fl.Ball(5), 1.5, f="5^0.75*cos(2*x1 - x2)", g="cos(2*x1 - x2)")
    with pytest.warns(fl.FraclapWarning, match="biased"):
        result = fl.estimate(
            problem, np.zeros((1, 5)), 50_000, sampler=fl.Sampler("centred", directions="angles")
        )
    assert abs(result.value[0] - 1) > 10 * result.stderr[0]


@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5, 1.0, 1.99])
def test_linear_exterior_data_is_exact_however_long_the_jumps(alpha):
    points = fl.Ball(3).sample_interior(20, np.random.default_rng(0))
    result = fl.estimate(fl.Problem(fl.Ball(3), alpha, g="1 + sum(x)"), points, M=4096)
    np.testing.assert_allclose(result.value, 1 + points.sum(axis=1), atol=1e-7)


@pytest.mark.parametrize("d", [1, 5, 1000])
def test_a_constant_source_is_exact(d):
    problem, points = examples.ex1(fl.Ball(d), 1.3), off_centre(d)[None]
    np.testing.assert_allclose(fl.estimate(problem, points, M=8).value, problem.exact(points), rtol=1e-11)


@pytest.mark.parametrize(
    ("problem", "radius", "M", "sampler"),
    [
        (dyda(5, 1.9), 0.5, 1024, None),
        (dyda(3, 1.9), 1 - 1e-8, 1024, WALKS),
        slow(dyda(3, 1.9), 1 - 1e-8, 1024, None),
        (examples.ex2(fl.Ball(3), 1.9), 1 - 1e-8, 1024, WALKS),
        (plane_wave(2, 0.5), 0.9, 1000, None),
        (plane_wave(3, 1.9), 0.9999, 1024, WALKS),
        (plane_wave(30, 1.5, 0.6), 0.995, 1024, None),
        (plane_wave(2, 1.0), 0.5, 200, PAPER),
        slow(plane_wave(5, 1.5, 0.3), 0.995, 256, PAPER),
    ],
)
def test_standard_errors_cover(problem, radius, M, sampler):
    points = np.tile(off_centre(problem.d, radius), (1000, 1))
    result = fl.estimate(problem, points, M, sampler=sampler)
    scores = (result.value - problem.exact(points)) / result.stderr
    # 0.0075 is the coverage's standard error here.
    assert np.mean(np.abs(scores) < 1.96) > 0.94 - 4 * 0.0075
    if radius < 0.99:
        # Student's factor and the allowance for skew widen the error bars by up to about 15%.
        assert 0.85 < scores.std() < 1.1


@pytest.mark.parametrize("sampler", [slow({}), {"walk": "centred"}])
def test_a_seed_gives_the_same_numbers_on_any_number_of_threads(sampler):
    problem, points = plane_wave(3, 1.2), fl.Ball(3).sample_interior(7, np.random.default_rng(0))
    one, three = (
        fl.estimate(problem, points, 40_000, 5, sampler=fl.Sampler(**sampler, threads=n)) for n in (1, 3)
    )
    assert (one.value == three.value).all() and (one.stderr == three.stderr).all()
    assert (
        fl.estimate(problem, points, 40_000, seed=6, sampler=fl.Sampler(**sampler)).value != one.value
    ).all()


def test_parts_of_a_list_get_the_walks_of_the_whole():
    problem, points = plane_wave(2, 1.0), np.zeros((6, 2))
    whole = fl.estimate(problem, points, 512).value
    np.testing.assert_allclose(
        fl.estimate(problem, points[4:], 512, first_index=4).value, whole[4:], rtol=1e-13
    )
    assert len(set(whole)) == 6


@pytest.mark.slow
def test_memory_does_not_grow_with_M():
    def peak(M):
        tracemalloc.start()
        fl.estimate(dyda(2, 1.0), [[0.1, 0.2]], M, sampler=fl.Sampler(sobol=False, threads=1))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(16)
    assert peak(2**25) < 1.1 * peak(2**23)


def test_a_huge_M_starts_in_little_memory():
    class Enough(Exception):
        pass

    class Stop(fl.Monitor):
        def progress(self, stage, done, total):
            if done:
                raise Enough

    sampler = fl.Sampler(sobol=False, rules=False, search=False, threads=1)
    fl.estimate(dyda(2, 1.0), [[0.1, 0.2]], 16, sampler=sampler)
    tracemalloc.start()
    try:
        with pytest.raises(Enough):
            fl.estimate(dyda(2, 1.0), [[0.1, 0.2]], 10**12, sampler=sampler, monitor=Stop())
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_the_boundary_and_the_outside_give_g():
    points = np.array([[1.0, 0.0], [3.0, 4.0], [np.cos(1.0), np.sin(1.0)], [1 - 1e-16, 0.0]])
    result = fl.estimate(fl.Problem(fl.Ball(2), 0.1, f=1, g="x1"), points)
    assert (result.value[:2] == points[:2, 0]).all() and not result.stderr.any()
    np.testing.assert_allclose(result.value, points[:, 0], atol=1e-12)
    strict = fl.Problem(fl.Ball(2), 1.99, g=lambda x: np.where(np.linalg.norm(x, axis=1) > 1, 1.0, np.nan))
    np.testing.assert_allclose(fl.estimate(strict, [*points, [0.5, 0]]).value, 1)


def test_one_walk_has_no_standard_error():
    assert fl.estimate(plane_wave(2, 1.0), [[0, 0]], M=1).stderr[0] == np.inf


def test_a_tolerance_spends_walks_where_they_are_needed():
    result = fl.estimate(plane_wave(2, 1.5), [[0, 0], [0.9999, 0], [2, 0]], M=256, tolerance=1e-3)
    assert (result.stderr <= 1e-3).all() and result.walks[0] > result.walks[1] > result.walks[2] == 0
    with pytest.warns(fl.FraclapWarning, match="out of reach"):
        fl.estimate(plane_wave(2, 1.5), [[0, 0]], M=256, tolerance=1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"M": 0}, "M must be a whole number from 1"),
        ({"M": 2.5}, "got 2.5"),
        ({"M": 10**13}, "1,000,000,000,000"),
        ({"seed": -1}, "seed"),
        ({"tolerance": 0}, "tolerance"),
        ({"points": [0.1, 0.2, 0.3]}, r"shape \(n, 2\)"),
        ({"points": [[0.1, np.nan]]}, "finite"),
        ({"sampler": "fast"}, "Sampler"),
        ({"f": lambda x: np.nan * x[:, 0]}, "f must be finite, but returned NaN at x ="),
        ({"g": lambda x: x}, r"g must return real values of shape \(n,\)"),
        ({"g": lambda x: x[:, 7]}, "g raised IndexError"),
        ({"alpha": 2.5}, "0 < alpha ≤ 2, got 2.5"),
        ({"alpha": np.nan}, "0 < alpha ≤ 2"),
    ],
)
def test_bad_input_is_named(arguments, message):
    data = {"alpha": 1.0, "f": 0} | {
        name: arguments[name] for name in ("alpha", "f", "g") if name in arguments
    }
    rest = {"points": [[0.1, 0.2]]} | {name: value for name, value in arguments.items() if name not in data}
    with pytest.raises(ValueError, match=message):
        fl.estimate(fl.Problem(fl.Ball(2), **data), **rest)


def test_estimate_loads_no_framework():
    code = (
        "import sys, fraclap as fl; fl.estimate(fl.Problem(fl.Ball(2), 1, f='x1'), [[0, 0]]);"
        "assert not {'torch', 'hydra', 'mlflow', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
