"""`estimate(..., gradient=True)`. The data are NaN where they may not be read."""

import numpy as np
import pytest
from every_domain import EVERY_DOMAIN
from galerkin import Interval
from scipy import integrate, linalg, special

import fraclap as fl

BASKET = "min(max(sum(exp(min(x,50)))/d-1,0),1)"


def wave(domain, alpha, c=0.0, beta=None, intensity=1.0):
    """Returns the problem of u = a(t) cos(k·x + 1), and ∇u. `c` is a number, or a function of x and t."""
    k = np.linspace(1, 0.3, domain.d)
    k *= 1.2 / np.linalg.norm(k)
    rate = intensity * 1.2**alpha

    def decay(t):
        return 1.0 if beta is None else np.exp(-rate * t) if beta == 1 else special.erfcx(rate * np.sqrt(t))

    def u(x, t):
        return decay(t) * np.cos(x @ k + 1)

    def only(side, field):
        def timed(x, t):
            return np.where(side * domain.signed_distance(x) > -1e-9, field(x, t), np.nan)

        return timed if beta else lambda x: timed(x, 0.0)

    def f(x, t):
        return ((c(x, t) if callable(c) else c) + rate * (beta is None)) * u(x, t)

    time = {"initial": only(-1, u), "T": 1, "beta": beta} if beta else {}
    potential = only(-1, c) if callable(c) else c
    problem = fl.Problem(domain, alpha, only(-1, f), only(1, u), c=potential, intensity=intensity, **time)
    return problem, lambda x, t=0.0: -np.multiply.outer(decay(np.asarray(t)) * np.sin(x @ k + 1), k)


def torsion_gradient(alpha, x):
    d = len(x)
    scale = 2**alpha * special.gamma(1 + alpha / 2) * special.poch(d / 2, alpha / 2)
    return -alpha / scale * (1 - x @ x) ** (alpha / 2 - 1) * x


def assert_agrees(est, exact, share):
    """Each component is within 4 standard errors, and those are below a share of the largest one."""
    assert est.gradient.shape == est.gradient_stderr.shape == np.shape(exact)
    assert np.all(np.abs(est.gradient - exact) < 4 * est.gradient_stderr)
    assert est.gradient_stderr.max() < share * np.abs(exact).max()


def varying_c(x, t):
    return 1 + 2 * x[:, 0] + 3 * np.sin(2 * x[:, -1]) ** 2 + 4 * t


@pytest.mark.parametrize("alpha", [pytest.param(0.01, marks=pytest.mark.slow), 0.7, 1.99])
def test_a_steady_wave(alpha):
    (problem, exact), x = wave(fl.Ball(2), alpha, intensity=0.6), np.array([0.3, -0.2])
    assert_agrees(fl.estimate(problem, x, 2**19, gradient=True, method="walks"), exact(x), 0.004)


@pytest.mark.parametrize(
    ("alpha", "c", "beta"),
    [
        (1.5, 2.0, None),
        (0.4, 0.0, 1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (1.2, varying_c, 0.5),
                (1.0, -0.3, None),
                (0.05, varying_c, None),
                (1.9, varying_c, 1),
                (1.3, 1e4, None),
                (2, 0.0, None),
                (2, varying_c, 0.5),
            ]
        ),
    ],
)
def test_a_wave_with_a_potential_or_in_time(alpha, c, beta):
    (problem, exact), x = wave(fl.Ball(1), alpha, c, beta, intensity=1.5), np.array([[0.2]])
    est = fl.estimate(problem, x, 2**17, t=beta and 0.3, gradient=True)
    assert_agrees(est, exact(x, 0.3), 0.006)


@pytest.mark.parametrize(
    ("d", "alpha", "M", "share"),
    [
        pytest.param(3, 2, 2**13, 0.06, marks=pytest.mark.slow),
        (19, 1.5, 2**15, 0.03),
        (1000, 0.5, 2**12, 0.2),
    ],
)
def test_a_constant_source_in_a_ball(d, alpha, M, share):
    x = np.append([0.3, -0.5], np.zeros(d - 2))
    est = fl.estimate(fl.Problem(fl.Ball(d), alpha, f=1), x, M, gradient=True)
    exact = torsion_gradient(alpha, x)
    z = (est.gradient - exact) / est.gradient_stderr
    assert np.abs(z).max() < 4.5 and est.gradient_stderr.max() < share * np.abs(exact).max()
    assert d < 10 or abs(z.std() - 1) < 4 / np.sqrt(2 * d)


@pytest.mark.parametrize("t", [None, pytest.param(0.2, marks=pytest.mark.slow)])
def test_a_galerkin_solution_with_a_varying_potential(t):
    interval, x, time = Interval(1.3), np.array([-0.6, 0.25]), {"initial": 0, "T": 1} if t else {}
    load, term = interval.load(lambda y: np.exp(2 * y)), interval.matrix(lambda y: 4 * (1 + y) ** 2)
    right, left = (interval.solve(x + h, load, term, t) for h in (1e-4, -1e-4))
    problem = fl.Problem(fl.Ball(1), 1.3, f="exp(2*x1)", c="4*(1+x1)^2", **time)
    assert_agrees(fl.estimate(problem, x, 2**16, t=t, gradient=True), (right - left) / 2e-4, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_every_domain(name):
    domain = EVERY_DOMAIN[name]()
    points = domain.sample_interior(64, np.random.default_rng(0))
    (problem, exact), x = wave(domain, 1.1), points[domain.signed_distance(points).argmin()]
    est = fl.estimate(problem, x, 2**15, gradient=True, sampler=fl.Sampler(search=False))
    assert_agrees(est, exact(x), 0.15)


@pytest.mark.parametrize("alpha", [0.1, 1.9])
@pytest.mark.parametrize("depth", [0.3, 1e-8])
def test_errors_cover_and_are_not_too_wide(alpha, depth):
    x = (1 - depth) * np.array([0.6, 0.8])
    est = fl.estimate(fl.Problem(fl.Ball(2), alpha, f=1), np.tile(x, (500, 1)), 512, gradient=True)
    z = (est.gradient - torsion_gradient(alpha, x)) / est.gradient_stderr
    assert np.mean(np.abs(z) < 1.96) > 0.92 and z.std() > 0.8


@pytest.mark.parametrize("depth", [0.1, 1e-4])
def test_errors_cover_where_a_few_long_walks_carry_the_gradient(depth):
    # The unit ball, but without the single jump.
    problem, x = fl.Problem(fl.Ball(2), 1.9, f=1), (1 - depth) * np.array([0.6, 0.8])
    est = fl.estimate(problem, np.tile(x, (200, 1)), 512, gradient=True, sampler=fl.Sampler(walk="centred"))
    assert np.mean(np.abs(est.gradient - torsion_gradient(1.9, x)) < 1.96 * est.gradient_stderr) > 0.9


@pytest.mark.slow
def test_errors_cover_in_time():
    (problem, exact), x = wave(fl.Box([-1] * 6, [1] * 6), 1.5, 1.0, 0.5), np.linspace(-0.4, 0.7, 6)
    est = fl.estimate(problem, np.tile(x, (200, 1)), 1024, t=0.3, gradient=True)
    z = (est.gradient - exact(x, 0.3)) / est.gradient_stderr
    assert np.mean(np.abs(z) < 1.96) > 0.92 and z.std() > 0.7


@pytest.mark.slow
def test_errors_cover_beside_a_narrow_peak():
    interval, x = Interval(1.2), 0.25
    green = [np.vectorize(lambda y, h=h: interval.green(x + h, y)) for h in (1e-4, -1e-4)]
    y = np.linspace(0.19, 0.21, 41)
    exact = integrate.simpson((green[0](y) - green[1](y)) / 2e-4 * np.exp(-2e5 * (y - 0.2) ** 2), x=y)
    est = fl.estimate(fl.Problem(fl.Ball(1), 1.2, f="exp(-2e5*(x1-0.2)^2)"), [x] * 200, 512, gradient=True)
    assert np.mean(np.abs(est.gradient - exact) < 1.96 * est.gradient_stderr) > 0.9
    assert abs(est.gradient.mean() - exact) < 4 * est.gradient.std() / np.sqrt(200) < abs(exact)


@pytest.mark.parametrize(("alpha", "x"), [(0.5, 2e-6), (1.0, 2e-6), (1.5, 0.0)])
def test_errors_cover_beside_a_jump_of_f(alpha, x):
    # The odd part of f about x is ±1/2 beyond the distance x. It meets the Green function of the unit ball in
    # three dimensions. That the ball is centred at 0, not x, changes the result by a share of about x.
    green = 1 / (2**alpha * np.pi**1.5 * special.gamma(alpha / 2) ** 2) * special.gamma(1.5)

    def integrand(log_r):
        r = np.exp(log_r)
        kernel = special.beta(alpha / 2, 1.5 - alpha / 2) * special.betainc(
            alpha / 2, 1.5 - alpha / 2, 1 - r**2
        )
        return 2 * np.pi * green * kernel * r ** (alpha - 1)

    exact = integrate.quad(integrand, np.log(max(x, 1e-30)), 0)[0]
    est = fl.estimate(fl.Problem(fl.Ball(1), alpha, f="x1 > 0"), [x] * 200, 1024, gradient=True)
    assert np.mean(np.abs(est.gradient - exact) < 1.96 * est.gradient_stderr) > 0.88
    assert np.median(est.gradient_stderr) < 2 * exact


@pytest.mark.parametrize(("x", "t"), [(0.0, 1e-4), (1e-5, 1e-9)])
def test_errors_cover_beside_a_jump_of_the_initial_data(x, t):
    # So early, the gradient is Cauchy's density.
    problem = fl.Problem(fl.Ball(1), 1.0, initial="x1 > 0", T=1)
    est = fl.estimate(problem, [x] * 100, 1024, t=t, gradient=True)
    exact = t / np.pi / (t**2 + x**2)
    assert np.mean(np.abs(est.gradient - exact) < 1.96 * est.gradient_stderr) > 0.9
    assert np.median(est.gradient_stderr) < (20 if x else 0.1) * exact


@pytest.mark.parametrize(
    ("data", "t"),
    [({"f": "x1 > 0"}, None), ({"f": 1, "c": "x1 > 0"}, None), ({"initial": "x1 > 0", "T": 1}, 1e-4)],
)
def test_a_gradient_that_is_infinite_or_too_steep_to_resolve_is_nan(data, t):
    with pytest.warns(fl.FraclapWarning, match="no gradient.*jump"):
        est = fl.estimate(fl.Problem(fl.Ball(1), 0.5, **data), [0.0, 0.3], 256, t=t, gradient=True)
    assert np.isnan(est.gradient[0]) and np.isinf(est.gradient_stderr[0])
    assert np.isfinite([*est.value, est.gradient[1], est.gradient_stderr[1]]).all()


@pytest.mark.slow
def test_a_release_at_a_point():
    problem = fl.Problem(fl.Ball(1), 1.0, initial=fl.PointSource([0.2], 1), T=1)
    interval = Interval(1.0)
    rates, modes = linalg.eigh(interval.stiffness, interval.matrix())
    slopes = (interval.basis(0.6001) - interval.basis(0.5999)) @ modes / 2e-4
    exact = slopes @ (np.exp(-0.4 * rates) * (interval.basis(0.2)[0] @ modes))
    assert_agrees(fl.estimate(problem, [0.6], 2**16, t=0.4, gradient=True), exact, 0.003)


@pytest.mark.parametrize("alpha", [1.5, *(pytest.param(a, marks=pytest.mark.slow) for a in (0.5, 1.9))])
def test_the_deltas_of_a_basket_are_good_to_a_percent_by_default(alpha):
    problem = fl.Problem(fl.Box([-1] * 10, [1] * 10), alpha, c=0.05, g=BASKET)
    est = fl.estimate(problem, [0.1] * 10, gradient=True)
    assert_agrees(est, np.full(10, est.gradient.mean()), 0.01)
    # A difference of values along the diagonal is the deltas' sum, but for a bias of second order.
    ends = fl.estimate(problem, [[0.15] * 10, [0.05] * 10], 2**18)
    assert abs(est.gradient.mean() + np.diff(ends.value)[0]) < 4 * np.hypot(*ends.stderr) + 3e-4


def test_the_value_is_unchanged_and_threads_and_parts_change_nothing():
    problem = fl.Problem(fl.Ball(2), 1.3, f="exp(x1)")
    points = np.array([[0.1, 0.2], [0.5, -0.3], [0.5, -0.3]])
    plain, est = (fl.estimate(problem, points, 2**14, gradient=wanted) for wanted in (False, True))
    assert plain.gradient is None and plain.gradient_stderr is None
    assert est.method == "rules" and (est.value == plain.value).all() and (est.stderr == plain.stderr).all()
    assert (est.gradient[1] != est.gradient[2]).all()
    part = fl.estimate(
        problem, points[1:], 2**14, gradient=True, first_index=1, sampler=fl.Sampler(threads=1)
    )
    np.testing.assert_allclose(part.gradient, est.gradient[1:], rtol=1e-12)


def test_a_tolerance_bounds_the_errors_of_the_gradient_too():
    problem, x = fl.Problem(fl.Ball(2), 1.5, f=1), np.array([0.3, 0.4])
    est = fl.estimate(problem, x, 64, tolerance=1e-3, gradient=True)
    assert est.walks > 10**4 and est.gradient_stderr.max() <= 1e-3
    assert_agrees(est, torsion_gradient(1.5, x), 0.01)
    with pytest.warns(fl.FraclapWarning, match="out of reach"):
        fl.estimate(problem, x, 64, tolerance=1e-15, gradient=True)


def test_without_M_the_errors_are_below_a_percent():
    problem, x = fl.Problem(fl.Ball(3), 0.8, f=1), np.array([0.3, 0.4, -0.1])
    assert_agrees(fl.estimate(problem, x, gradient=True), torsion_gradient(0.8, x), 0.01)
    assert fl.estimate(problem, x, 10_000, gradient=True).walks < 10_500


def test_several_times_and_points_that_need_no_walks():
    (problem, exact), times = wave(fl.Ball(2), 1.5, beta=1), np.array([0, 0.1, 0.5])
    points = np.array([[0.3, 0.1], [1.5, 0.2], [1.0, 0.0]])[:, None]
    with pytest.warns(fl.FraclapWarning, match="3 points.*no gradient"):
        est = fl.estimate(problem, points, 4096, t=times, gradient=True, tolerance=0.1)
    assert est.gradient.shape == (3, 3, 2)
    assert np.isnan(est.gradient[2]).all() and np.isinf(est.gradient_stderr[2]).all()
    assert np.all(np.abs(est.gradient - exact(points, times))[:2] < 4 * est.gradient_stderr[:2])
    assert max(est.gradient_stderr[1].max(), est.gradient_stderr[0, 0].max()) < 1e-8


@pytest.mark.parametrize("points", [0.3, [0.3, 0.1], [[0.3], [0.1]], np.zeros((0, 1))])
def test_the_gradient_has_the_shape_of_the_points(points):
    est = fl.estimate(fl.Problem(fl.Ball(1), 1.0, f=1), points, 1, gradient=True)
    assert np.shape(est.gradient) == np.shape(points) and np.isinf(est.gradient_stderr).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"drift": [1, 0]}, "drift"),
        ({"diffusion": 1}, "diffusion"),
        ({"operator": fl.Spectral()}, "spectral"),
        ({"sources": [fl.PointSource([0.5, 0], 1)]}, "source"),
        ({"f": "((x1-0.5)^2 + x2^2)^-0.4"}, "pole"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(changes, cause):
    with pytest.raises(fl.InputError, match=f"(?i)gradient=True.*{cause}"):
        fl.estimate(fl.Problem(fl.Ball(2), 1.5, f=1).replace(**changes), [0.1, 0.2], 64, gradient=True)


def test_gradient_must_be_true_or_false():
    with pytest.raises(fl.InputError, match="True or False"):
        fl.estimate(fl.Problem(fl.Ball(1), 1.0, f=1), 0.1, gradient="no")
