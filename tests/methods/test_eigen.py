from math import gamma

import numpy as np
import pytest
from slow_rows import slow, slow_except

import fraclap as fl
from benchmarks.cases.ball_modes import ball_eigenvalues, radial_modes
from benchmarks.cases.reactions import EIGEN_CASES

DISC = fl.Ball(2)
KNOWN = [case for case in EIGEN_CASES if case.values]
# A few times the relative half-widths that the small sizes give.
WIDEST = {
    "interval, α=1": 3e-10,
    "interval, α=0.5": 2e-10,
    "disc, α=1": 2e-6,
    "square, α=1": 1.2e-4,
    "L-shape, α=1": 3e-4,
    "ball, d=3, α=1": 6e-9,
    "ball, d=9, α=1": 3e-9,
}


@pytest.mark.parametrize("case", slow_except(KNOWN, "interval", "ball", name=lambda case: case.name))
def test_a_quick_form_of_each_row_of_the_table(case):
    modes = fl.eigen(case.domain(), case.alpha, len(case.values), M=512, P=1024)
    assert (np.abs(modes.values - case.values) < 2 * modes.errors + case.precision * modes.values).all()
    assert (modes.errors < WIDEST[case.name] * modes.values).all()


@pytest.mark.slow
def test_the_cube_in_ten_dimensions_lies_between_its_bounds():
    """Chen and Song: from half the Laplacian's eigenvalue to the power α/2, to all of it."""
    modes = fl.eigen(EIGEN_CASES[-1].domain(), 1, M=256, P=512)
    assert 0.5 < modes.values / (np.pi / 2 * 10**0.5) < 1 and modes.errors < 0.006 * modes.values


@pytest.mark.parametrize(("d", "c"), [slow(5, 0), (4, "5*r^2 - 7")])
def test_populations_agree_with_the_matrices(d, c):
    exact = fl.eigen(fl.Ball(d), 1, c=c, M=512)
    walked = fl.eigen(fl.Ball(d), 1, c=c, M=256, P=2048, sampler=fl.Sampler(rules=False))
    assert abs(walked.values - exact.values) < 2 * walked.errors < 0.05
    x = fl.Ball(d).sample_interior(4000, np.random.default_rng(0))
    found, wanted = walked.functions[0], exact.functions[0](x)
    assert np.linalg.norm(found(x) - wanted) / np.linalg.norm(wanted) < min(found.error.high, 0.3)
    x, sphere = (
        fl.Ball(d).sample_evaluation(2**16, np.random.default_rng(1)),
        2 * np.pi ** (d / 2) / gamma(d / 2),
    )
    # The radius is uniform there.
    squares = sphere * np.linalg.norm(x, axis=1) ** (d - 1) * found(x) ** 2
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(len(x)) < 0.02


@pytest.mark.parametrize(("k", "P"), [(5, 768), slow(20, 1500)])
def test_modes_of_the_disc_with_their_multiplicities_are_orthonormal_solutions(k, P, tmp_path):
    modes = fl.eigen(DISC, 0.5, k, M=512, P=P)
    assert modes.values == pytest.approx(ball_eigenvalues(2, 0.5, k), rel=1e-3)
    assert np.mean(np.abs(modes.values - ball_eigenvalues(2, 0.5, k)) < modes.errors) >= 0.85
    s, weights = np.polynomial.legendre.leggauss(60)
    radii, angles = 1 - ((s + 1) / 2) ** 2, np.linspace(0, 2 * np.pi, 64, endpoint=False)
    x = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    values = np.array([u(x) for u in modes.functions])
    gram = values * np.repeat(weights * radii * (s + 1) * np.pi / 64, 64) @ values.T
    assert gram == pytest.approx(np.eye(k), abs=1e-4) and (values[0] > 0).all()
    third = modes.functions[2]
    check = fl.estimate(fl.Problem(DISC, 0.5, lambda x: modes.values[2] * third(x)), [[0.3, 0.4]], 4096)
    assert third([[0.3, 0.4]]) == pytest.approx(check.value, abs=1e-4) and third([[2, 0]]) == 0
    third.save(tmp_path / "u.npz")
    assert (fl.load(tmp_path / "u.npz")(x) == values[2]).all()


@pytest.mark.parametrize("alpha", [0.3, 1, 1.5])
def test_a_small_basis_gives_a_corrected_value_and_a_function_within_their_bounds(alpha):
    modes, (values, _, shapes) = fl.eigen(fl.Ball(1), alpha, M=256, P=64), radial_modes(1, alpha, 200)
    x, u = np.linspace(-1, 1, 4001)[1:-1], modes.functions[0]
    exact, found = np.abs(shapes(x**2)[-1]), u(x)
    error = np.linalg.norm(found / np.linalg.norm(found) - exact / np.linalg.norm(exact))
    assert abs(modes.values[0] - values[-1]) < 1.5 * modes.errors[0]
    assert error < u.error.high


def test_a_constant_c_shifts_and_a_small_one_perturbs():
    plain = fl.eigen(fl.Ball(1), 1, 3, M=256, P=256)
    assert fl.eigen(fl.Ball(1), 1, 3, c=-5, M=256, P=256).values == pytest.approx(plain.values - 5)
    x = np.linspace(-1, 1, 20001)[:, None]
    first_order = [np.trapezoid(-1e-3 * x[:, 0] ** 2 * u(x) ** 2, x[:, 0]) for u in plain.functions]
    perturbed = fl.eigen(fl.Ball(1), 1, 3, c="-1e-3*x1^2", M=256, P=256)
    assert perturbed.values - plain.values == pytest.approx(first_order, rel=2e-3)


def test_two_parts_far_apart_give_each_eigenvalue_twice():
    modes = fl.eigen(fl.Ball(1, center=-20) | fl.Ball(1, center=20), 1.5, 2, M=256, P=1024)
    assert modes.values == pytest.approx(2 * ball_eigenvalues(1, 1.5, 1), rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"k": 21}, "k must be"),
        ({"domain": fl.Ball(4), "k": 2}, "needs d ≤ 3"),
        ({"k": 2, "P": 100}, "P ≥ 512"),
        ({"c": "u"}, "only f may"),
        ({"c": "t"}, "steady"),
        ({"c": "-1/r^2"}, "no lower bound"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.eigen(**{"domain": DISC, "alpha": 1} | arguments)
