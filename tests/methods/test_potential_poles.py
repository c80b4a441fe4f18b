"""Potentials with poles, such as Coulomb's, against references that share no code with the solver."""

import re

import numpy as np
import pytest

import fraclap as fl
from benchmarks.cases import coulomb
from fraclap.analysis.analysis import Analysis
from fraclap.analysis.potential_poles import hardy_constant

LINE, DISC, BALL = fl.Ball(1), fl.Ball(2), fl.Ball(3)
SMALL = {"M": 1024, "P": 1024}
RADII = np.array([0.4, 0.6, 0.8])
ON_AN_AXIS = np.outer(RADII, [0, 1, 0])


def assert_covered(u, found, exact, most):
    """The points lie where the reference is good, and so are no sample of the whole domain."""
    assert np.linalg.norm(found - exact) / np.linalg.norm(exact) < 3 * u.error.high + 1e-7
    assert u.error.high < most


def analysis_of(c, domain=DISC, alpha=1.5, **sampler):
    return Analysis(fl.Problem(domain, alpha, f="x1", c=c), fl.Sampler(**sampler))


def test_poles_of_both_signs_are_found_with_their_orders_and_strengths():
    poles = analysis_of("3*x2 - 2/norm(x - [0.3, 0.2]) + 0.5*exp(x1 + 0.4)/norm(x + [0.4, 0])^0.6")
    first, second = sorted(poles.potential_poles, key=lambda pole: pole.strength)
    assert np.array([first.location, second.location]) == pytest.approx(np.array([[0.3, 0.2], [-0.4, 0]]))
    assert [*first[1:3], *second[1:3]] == pytest.approx([1, -2, 0.6, 0.5], rel=1e-3)
    assert poles.roughness != "the data have a pole or a point source, or g grows too fast"


def test_a_bounded_well_is_no_pole():
    analysis = analysis_of("-1/sqrt(r^2 + 1e-6)")
    assert not analysis.potential_poles and analysis.effective_potential.least == pytest.approx(-1e3, 0.05)


@pytest.mark.parametrize(("d", "alpha", "order"), [(3, 2, 1), (3, 1.2, 1), (2, 1.5, 1), (1, 1.5, 0.8)])
def test_the_effective_potential_bounds_the_spectrum_closely(d, alpha, order):
    least = analysis_of(f"-1/r^{order}", fl.Ball(d), alpha, search=False).effective_potential.least
    assert 1 < least / coulomb.whole_space_eigenvalue(d, alpha, -1, order) < 10


def test_the_references_know_hydrogen_and_hardy():
    assert coulomb.whole_space_eigenvalue(3, 2) == pytest.approx(-1 / 4, 1e-9)
    assert [hardy_constant(3, 2), hardy_constant(3, 1)] == pytest.approx([1 / 4, 2 / np.pi])


def test_the_coulomb_well_in_the_disc():
    modes = fl.eigen(DISC, 1.5, c="-1/r", **SMALL)
    assert abs(modes.values[0] - coulomb.eigenvalues(2, 1.5, 1)[0]) < 2 * modes.errors[0] < 2e-4


def test_a_pole_off_the_centre_is_solved_and_saved(tmp_path):
    problem, points, exact = coulomb.moved_problem([0.3], 1.5, -0.4, 0.5)
    u = fl.solve(problem, **SMALL)
    assert_covered(u, u(points), exact, 1e-5)
    u.save(tmp_path / "u.npz")
    # The cusp |x − p|^(α − s) is a corner here, at which u is greatest.
    near = 0.3 + np.array([-1e-3, 0, 1e-3])
    assert fl.load(tmp_path / "u.npz")(near) == pytest.approx(u(near), 1e-9)
    assert u(near).argmax() == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "alpha", "k", "Z", "order", "most"),
    [(3, 1.2, 1, -1, 1, 1e-4), (6, 1.5, 1, -1, 1, 1e-5), (1, 1.5, 3, -1, 0.5, 1e-4), (2, 2, 1, 3, 1, 1e-3)],
)
def test_eigenvalues_of_a_ball(d, alpha, k, Z, order, most):
    modes = fl.eigen(fl.Ball(d), alpha, k, c=f"{Z}/r^{order}", **SMALL)
    assert (abs(modes.values - coulomb.eigenvalues(d, alpha, k, Z, order)) < 2 * modes.errors + 1e-7).all()
    assert modes.errors.max() < most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "alpha", "Z", "order"), [(DISC, 1.2, -1, 1), (fl.Ball(1, 12), 1.3, -0.1, 0.9)]
)
def test_a_narrow_state_is_that_of_the_whole_space(domain, alpha, Z, order):
    modes = fl.eigen(domain, alpha, c=f"{Z}/r^{order}", **SMALL)
    exact = coulomb.whole_space_eigenvalue(domain.d, alpha, Z, order)
    assert abs(modes.values[0] - exact) < 2 * modes.errors[0] < 0.02 * abs(exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pole", "alpha", "Z", "most"), [([0, 0], 1, 1, 1e-4), ([0.3, 0.2], 1.5, -0.4, 1e-3)]
)
def test_solutions_in_the_disc(pole, alpha, Z, most):
    problem, points, exact = coulomb.moved_problem(pole, alpha, Z)
    u = fl.solve(problem, **SMALL)
    assert_covered(u, u(points), exact, most)


@pytest.mark.slow
def test_the_coulomb_well_in_time():
    u = fl.solve(fl.Problem(BALL, 1.5, f=1, c="-1/r", initial=0, T=0.3), M=512, P=512)
    assert_covered(u, u(ON_AN_AXIS, t=0.2), coulomb.solution(3, 1.5, RADII, t=0.2), 1e-3)


@pytest.mark.slow
def test_exterior_data_and_a_solver_whose_pole_moves():
    solver = fl.Solver(fl.Problem(LINE, 1.5, f=1, c="-0.2/sqrt(abs(x - 0.001))"), M=512, P=512)
    u = solver.solve(c="-0.2/sqrt(r)")
    assert_covered(u, u(RADII), coulomb.solution(1, 1.5, RADII, -0.2, 0.5), 1e-4)
    # With g = 1, the mean of u − 1 is that of −c times the solution for f = 1, by reciprocity.
    s, weights = np.polynomial.legendre.leggauss(200)
    expected = 0.4 * weights @ u(((s + 1) / 2) ** 2)
    assert solver.solve(f=0, g=1, c="-0.2/sqrt(r)").integral().value - 2 == pytest.approx(expected, 1e-3)


@pytest.mark.slow
def test_walks_agree_on_two_poles_in_two_intervals():
    domain = fl.Box([-1], [0]) | fl.Box([0.2], [1])
    problem = fl.Problem(domain, 1.2, f="1 + x", c=(c := "0.6/abs(x + 0.4)^0.3 + 0.4/abs(x - 0.5)^0.3"))
    # The cap changes c only within 1e-6 of the poles.
    u, walked = (
        fl.solve(problem, **SMALL),
        fl.estimate(problem.replace(c=f"min({c}, 40)"), [-0.4, 0.7], 2**18),
    )
    assert u.history.method == "rules" and (abs(u([-0.4, 0.7]) - walked.value) < 4 * walked.stderr).all()
    assert (walked.stderr < 0.0025 * walked.value).all()


@pytest.mark.parametrize(
    ("d", "alpha", "more", "cause"),
    [
        (2, 1, {"c": "-1/r"}, r"-1 / r\^1 at x = \(0, 0\).*Hardy's constant, -0.228"),
        (2, 0.5, {"c": "-1/norm(x - [0.5, 0])"}, r"\(0.5, 0\).*no lower bound"),
        (1, 1.5, {"c": "-1/r"}, "not integrable"),
        (2, 1.05, {"c": "-1/r"}, "too narrow"),
        (2, 1.5, {"c": "-1/sqrt(abs(x1))"}, "only isolated poles"),
        (1, 1.5, {"c": "-t/sqrt(r)", "initial": 1, "T": 1}, "depends on t"),
        (1, 1.5, {"c": "-1/sqrt(r)", "operator": fl.Spectral()}, "rules out Spectral"),
    ],
)
def test_other_singularities_are_refused_with_their_cause(d, alpha, more, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.solve(fl.Problem(fl.Ball(d), alpha, f=1, **more))


def test_walks_refer_a_pole_to_collocation():
    with pytest.raises(fl.InputError, match="`solve` and `eigen` take such a pole"):
        fl.estimate(fl.Problem(DISC, 1.5, f=1, c="-1/r"), [0.5, 0])


def test_continuation_does_not_move_a_pole():
    problem = fl.Problem(LINE, 1.5, f="exp(u)/9", c="-q/sqrt(r)", parameters={"q": 0.1})
    with pytest.raises(fl.InputError, match="c has a pole"):
        fl.continuation(problem, "q", 0.2)


def advised(call, c):
    with pytest.raises(fl.InputError) as refusal:
        call(c)
    return re.search(r"as (?:with|by) (m.*\))", str(refusal.value))[1].replace("...", c)


@pytest.mark.slow
@pytest.mark.parametrize("c", ["-1/r", "1/x"])
def test_the_advice_for_a_well_can_be_followed(c):
    def lowest(c):
        return fl.eigen(LINE, 1.5, c=c, **SMALL)

    modes = lowest(bounded := advised(lowest, c))
    assert bounded.startswith("max(") and -10 < modes.values[0] < 1.6 and modes.errors[0] < 0.05


@pytest.mark.slow
def test_the_advice_for_a_barrier_can_be_followed():
    def walked(c):
        return fl.estimate(fl.Problem(DISC, 1, f=1, c=c), [0.5, 0], M=256)

    assert 0.05 < walked(advised(walked, "1/r^2")).value < 0.5
