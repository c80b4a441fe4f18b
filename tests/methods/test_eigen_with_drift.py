"""Eigenvalues with a drift, with diffusion and at α = 2."""

import numpy as np
import pytest
from scipy import linalg, special

import fraclap as fl
from fraclap.analysis.traps import _trap
from fraclap.problems.eigenproblem import Eigenproblem

LINE, DISC = fl.Ball(1), fl.Ball(2)


def galerkin(alpha, drift, intensity, c=lambda x: 0 * x, terms=300):
    """Returns the principal eigenvalue on (−1, 1), from the functions (1 − x²)^{α/2} Pₙ^{(α/2, α/2)}."""
    mu, n = alpha / 2, np.arange(terms)[:, None]
    x, weights = special.roots_jacobi(terms + 9, mu, mu)
    norms = special.eval_jacobi(n, mu, mu, x) ** 2 @ weights
    stiffness = np.diag(intensity * special.poch(n[:, 0] + 1, alpha) * norms)
    x, weights = special.roots_jacobi(terms + 9, alpha - 1, alpha - 1)
    values = special.eval_jacobi(n, mu, mu, x)
    slopes = -2 * (n + 1) * special.eval_jacobi(n + 1, mu - 1, mu - 1, x)
    stiffness += values * weights @ (c(x) * (1 - x**2) * values - drift(x) * slopes).T
    mass = values * weights * (1 - x**2) @ values.T
    return 1 / linalg.eigvals(np.linalg.solve(stiffness, mass)).real.max()


def assert_covered(modes, exact, relative):
    assert (np.abs(modes.values - exact) <= modes.errors).all()
    assert (modes.errors < relative * np.abs(exact)).all()


@pytest.mark.parametrize(
    ("drift", "intensity", "c", "relative"),
    [
        (lambda x: 0.5 + x - x**3, 1, None, 1e-6),
        (lambda x: -x, 0.05, None, 3e-5),
        (lambda x: 1 - x, 0.5, lambda x: np.sin(2 * x) - 0.3, 1e-6),
    ],
)
def test_the_principal_eigenvalue_on_the_interval(drift, intensity, c, relative):
    potential = (lambda x: c(x[:, 0])) if c else 0
    modes = fl.eigen(LINE, 1.5, c=potential, drift=drift, intensity=intensity)
    assert_covered(modes, galerkin(1.5, drift, intensity, *[c] * bool(c)), relative)
    assert (modes.functions[0](np.linspace(-0.999, 0.999, 99)[:, None]) > 0).all()


def test_a_constant_drift_shifts_and_tilts_the_brownian_mode():
    modes = fl.eigen(LINE, 2, drift=1.5, intensity=0.25, diffusion=0.25)
    assert_covered(modes, np.pi**2 / 8 + 1.5**2 / 2, 1e-5)
    x = np.linspace(-1, 1, 4001)[1:-1]
    exact = np.exp(-1.5 * x) * np.cos(np.pi * x / 2)
    exact /= np.sqrt(np.sum(exact**2) / 2000)
    (u,) = modes.functions
    assert np.sqrt(np.sum((u(x[:, None]) - exact) ** 2) / 2000) < u.error.high < 1e-5


def test_twenty_brownian_modes():
    assert_covered(fl.eigen(LINE, 2, 20), (np.arange(1, 21) * np.pi / 2) ** 2, 1e-5)


def test_an_ill_conditioned_eigenvalue_has_no_bound():
    with pytest.warns(fl.FraclapWarning, match="no error bound"):
        assert fl.eigen(LINE, 2, drift=80).errors[0] == np.inf


@pytest.mark.slow
def test_double_eigenvalues_of_the_disc():
    zeros = [special.jn_zeros(order, 1)[0] for order in (0, 1, 1, 2)]
    assert_covered(fl.eigen(DISC, 2, 4, P=2048), np.square(zeros), 1e-4)


@pytest.mark.slow
def test_a_constant_drift_in_the_disc():
    assert_covered(fl.eigen(DISC, 2, drift=[2, 1], P=2048), special.jn_zeros(0, 1) ** 2 + 5 / 4, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"alpha": 0.5, "diffusion": 1}, {"alpha": 2, "drift": 6}])
def test_a_small_part_is_no_trap_where_the_new_terms_empty_it(more):

    problem = Eigenproblem(LINE, **more)
    # By inclusion, no part has an eigenvalue below the whole's.
    assert _trap(problem, np.array([[0.3], [0.31]]), 0).quotient > fl.eigen(LINE, **more).values[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"drift": "-x", "k": 2}, "others may be complex"),
        ({"drift": "-t*x"}, "drift depends on t.*without t"),
        ({"diffusion": -1}, "diffusion must be"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.eigen(DISC, 1.5, **arguments)
