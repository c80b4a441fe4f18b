"""A quick form of each row of the transport benchmark, and checks of its references."""

import math

import numpy as np
import pytest
from scipy import special
from slow_rows import slow_except

import fraclap as fl
from benchmarks.__main__ import main
from benchmarks.cases.ball_exit_times import brownian_disc_exit_time, disc_exit_time, radial_exit_time
from benchmarks.cases.interval_exit_times import interval_exit_time
from benchmarks.cases.lshape_exit_times import lshape_exit_time
from benchmarks.transport_cases import CASES, flow
from fraclap.problems.examples import ex2

# M, P, and a bound on the error.
QUICK_FORMS = {
    **{name: (256, 256, 1e-6) for name in CASES if "interval" in name},
    "interval-ou-weak": (256, 512, 1e-5),
    "interval-well-weak": (256, 512, 1e-4),
    "interval-well-0.5": (256, 512, 1e-4),
    "disc-ou": (256, 512, 3e-5),
    "disc-rotation": (256, 512, 3e-5),
    "disc-nu": (256, 512, 1e-5),
    "disc-constant-0.5": (256, 2560, 3e-2),
    "disc-constant-1": (256, 1024, 1e-3),
    "lshape-bubbles": (256, 1536, 3e-4),
    "lshape-flow": (256, 1536, 6e-3),
    "brownian-disc": (256, 512, 1e-7),
    "brownian-lshape": (256, 1536, 3e-4),
    "caputo-2": (256, 512, 1e-4),
    "caputo-3": (1024, 1024, 1e-4),
    "ball-10": (1024, 256, 1e-4),
}
RADII = np.array([0, 0.5, 0.9])
# u at those radii, from other programs: Galerkin's method on Jacobi polynomials, and collocation.
KNOWN = {
    "interval-ou": [0.94876377, 0.81981722, 0.36766261],
    "interval-well": [0.66417838, 0.51444239, 0.17865040],
    "interval-ou-1": [1.21649744, 1.13830620, 0.82103876],
    "interval-ou-0.5": [1.20479964, 1.17380016, 1.05743219],
    "disc-ou": [0.50758428, 0.43403943, 0.18884509],
    "disc-nu": [0.28126162, 0.22037716, 0.06394891],
    "ball-10": [0.12824599, 0.10644210, 0.04221188],
}


@pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")
@pytest.mark.parametrize(
    "name",
    slow_except(QUICK_FORMS, "interval", "disc-ou", "disc-r", "disc-nu", "constant-1", "brownian", "ball"),
)
def test_a_quick_form_of_each_row(name):
    case, (M, P, bound) = CASES[name], QUICK_FORMS[name]
    u = fl.solve(case.problem, M=M, P=P, method="rules")
    error = case.error(u)
    assert case.problem.exact is None and error < bound
    assert error - case.accuracy <= u.error.high < 10 * bound


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")
def test_a_quick_form_of_the_row_in_many_dimensions():
    case = CASES["hu-100"]
    u = fl.solve(case.problem, M=1024, P=512, method="rules")
    assert case.error(u) < min(5e-2, u.error.high)


def test_the_source_in_1000_dimensions_belongs_to_the_solution():
    """u is t w^{1+α/2} times a linear factor, whose slope acts like two more dimensions."""
    case, h = CASES["hu-1000"], 1e-5
    problem, u, (x, t) = case.problem, case.reference(), (each[500::500] for each in case.rule[0])
    even, odd = (u(x, t) + u(-x, t)) / 2, (u(x, t) - u(-x, t)) / 2
    plain = ex2(problem.domain, 1.5)
    wider = plain.f(0 * x) * (1 + 1.5 / 1000) * (1 - (1 + 1.5 / 1002) * np.sum(x**2, axis=1))
    step = h * problem.drift(x, t)
    left = (even * plain.f(x) + odd * wider) / plain.exact(x) + u(x, t) / np.sqrt(t) / math.gamma(1.5)
    left -= (u(x + step, t) - u(x - step, t)) / (2 * h)
    assert problem.f(x, t=t) == pytest.approx(left, rel=1e-7)


def test_the_benchmark_prints_a_row(capsys):
    assert main(["transport", "solve", "1", "--only", "interval-ou-1"]) == 0
    cells = capsys.readouterr().out.splitlines()[-1].split(" | ")
    assert cells[2] == "1.0e-5" and float(cells[3].split()[0]) < 1e-5 and cells[5].endswith("of 1")


@pytest.mark.parametrize("name", KNOWN)
def test_references_give_known_values(name):
    case = CASES[name]
    assert case.reference()(RADII[:, None] * np.eye(1, case.problem.d)) == pytest.approx(
        KNOWN[name], abs=2e-8
    )


def test_the_interval_with_weak_noise_and_with_diffusion():
    x = RADII[:, None]
    assert CASES["interval-ou-weak"].reference()(x) == pytest.approx([45.9700, 45.6819, 43.7280], abs=1e-4)
    u = interval_exit_time(0.6, lambda x: x - 5 * x**3, diffusion=0.25)
    assert u(x) == pytest.approx([0.93821064, 0.86406421, 0.53953487], abs=2e-8)
    assert CASES["interval-ou-nu"].error(radial_exit_time(1, 1.5, 1, diffusion=0.25)) < 1e-9


def test_the_interval_with_a_constant_drift_has_the_closed_form():
    b, x = 0.7, np.tanh(np.linspace(-7, 7, 30))
    p = 0.5 + math.atan(b) / math.pi
    u = interval_exit_time(1, lambda x: b + 0 * x)
    assert u(x[:, None]) == pytest.approx((1 - x) ** p * (1 + x) ** (1 - p) / math.hypot(1, b), abs=1e-9)


def test_the_disc_with_a_drift_tends_to_the_brownian_one():
    drift, x = np.array([2.4, 1.8]), CASES["brownian-disc"].rule[0][0]
    assert disc_exit_time(2, drift, 40, 20)(x) == pytest.approx(brownian_disc_exit_time(drift)(x), abs=1e-10)


def test_the_disc_with_a_strong_drift_is_left_along_straight_lines():
    x, speed = np.array([[0, 0], [0.3, -0.5], [-0.79, -0.59]]), 1e4
    along = x @ [0.8, 0.6]
    lengths = np.sqrt(along**2 + 1 - np.sum(x**2, axis=1)) - along
    u = disc_exit_time(0.5, speed * np.array([0.8, 0.6]), 64, 32)
    assert speed * u(x) == pytest.approx(lengths, rel=2e-3)


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_the_disc_with_a_drift_satisfies_the_equation_in_the_mean(alpha):
    """The operator takes φ = w^{1+α/2} to a quadratic, so ∫ u (Lφ + b·∇φ) = ∫ φ can be checked."""
    drift, power = np.array([0.8, 0.6]), 1 + alpha / 2
    (x,), weights = CASES["disc-ou"].rule
    squares = np.sum(x**2, axis=1)
    adjoint = 2**alpha * special.gamma(power + 1) * special.gamma(power) * (1 - power * squares)
    adjoint -= 2 * power * (1 - squares) ** (power - 1) * (x @ drift)
    u, areas = disc_exit_time(alpha, drift, 64, 32)(x), weights * np.sqrt(squares)
    assert areas @ (u * adjoint) == pytest.approx(areas @ (1 - squares) ** power, rel=2e-4)


def test_the_lshape_has_its_known_torsion():
    case = CASES["brownian-lshape"]
    assert 3 * case.rule[1] @ case.exact == pytest.approx(0.2140758036, rel=2e-6)


def test_the_lshape_agrees_with_plain_walks():
    """The value is from centred walks on spheres, with a standard error of 7e-5."""
    assert lshape_exit_time(1.9, degree=5, layers=5)(np.array([[0.5, -0.5]])) == pytest.approx(
        0.120767, abs=2e-4
    )


def test_the_lshape_with_a_drift_satisfies_the_equation():
    u, x, h = lshape_exit_time(2, flow), np.array([[-0.3, 0.7], [0.3, -0.7], [-0.7, -0.3]]), 1e-3
    ahead, behind = (np.column_stack([u(x + step) for step in sign * h * np.eye(2)]) for sign in (1, -1))
    left = (2 * u(x)[:, None] - ahead - behind) / h**2 - flow(x) * (ahead - behind) / (2 * h)
    assert left.sum(axis=1) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    slow_except([name for name, case in CASES.items() if case.finer], "well-weak", "disc-ou", "ball-10"),
)
def test_references_are_as_accurate_as_they_claim(name):
    case = CASES[name]
    # The finer one for the disc takes long, and a coarser one overstates the error.
    other = {"terms": 192, "modes": 64} if "constant" in name else case.finer
    assert case.error(case.reference(**other)) < case.accuracy <= case.target / 30


def test_the_error_sees_a_boundary_layer():
    case, width = CASES["interval-ou"], 1e-5
    u = case.reference()
    found = case.error(lambda x: u(x) + np.exp((np.abs(x[:, 0]) - 1) / width))
    assert found == pytest.approx(math.sqrt(width / 2 / (case.rule[1] @ case.exact**2)), rel=0.02)
