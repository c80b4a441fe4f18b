"""What no plain walk meets: small holes and parts of the domain, and narrow wells of c."""

import warnings

import numpy as np
import pytest
import trimesh
from drawn_features import chance_to_hit, drawn_hole, drawn_well, well_in_free_space
from scipy import special
from slow_rows import slow

import fraclap as fl

pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning", "error::RuntimeWarning")

POINT = 0.5 * np.eye(10)[0]
IN_THE_HOLE = "where(r < 0.4, 1, 1e-30 / r^2)"
WELL = {"domain": fl.Ball(2), "alpha": 1, "c": "-3000*(norm(x-[.3,.2])<0.001)"}
SMALL = {"M": 256, "P": 512}


def modes_and_warnings(**arguments):
    with warnings.catch_warnings(record=True, action="always", category=fl.FraclapWarning) as seen:
        return fl.eigen(**arguments), " ".join(str(each.message) for each in seen)


@pytest.mark.parametrize(("M", "precision"), [(2**14, 0.03), slow(2**18, 0.005)])
def test_the_hole_of_an_annulus_in_ten_dimensions(M, precision):
    problem = fl.Problem(fl.Annulus(10, 0.1, 1), 1.5, g="where(r<0.5, 1, 1e-9/r^2)")
    found, (low, high) = fl.estimate(problem, [POINT], M), chance_to_hit(1.5, POINT, 0 * POINT, 0.1)
    # Outside, g adds less than 1e-9.
    assert low - 4 * found.stderr < found.value < high + 1e-9 + 4 * found.stderr
    assert found.stderr < precision * low


@pytest.mark.parametrize("seed", [0, 3, 11, *map(slow, range(12, 18))])
def test_a_drawn_hole_is_not_missed(seed):
    hole = drawn_hole(seed)
    with warnings.catch_warnings(action="ignore"):
        found = fl.estimate(hole.problem, [hole.point], seed=seed)
    assert hole.low - 4 * found.stderr < found.value < hole.high + 4 * found.stderr
    assert found.stderr < 0.25 * hole.low


def cube(d, half):
    return fl.Box([-half] * d, [half] * d)


def hollow_mesh():
    outer, inner = (trimesh.creation.box([2 * half] * 3) for half in (1, 1e-5))
    both = trimesh.util.concatenate([outer, inner])
    return fl.Mesh.from_arguments({"vertices": both.vertices, "faces": both.faces})


SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


@pytest.mark.parametrize(
    ("d", "half", "domain"),
    [
        (2, 1e-7, lambda: fl.Polygon(SQUARE, [1e-7 * SQUARE])),
        slow(3, 1e-5, hollow_mesh),
        (6, 0.01, lambda: (cube(6, 1) - cube(6, 0.01)) & cube(6, 2)),
    ],
)
def test_a_square_hole_lies_between_two_round_ones(d, half, domain):
    x = 0.5 * np.eye(d)[0]
    found = fl.estimate(fl.Problem(domain(), 0.7, g=IN_THE_HOLE), [x], 4096)
    low, high = chance_to_hit(0.7, x, 0 * x, half)[0], chance_to_hit(0.7, x / d**0.5, 0 * x, half)[1]
    assert low < found.value < high and found.stderr < 0.2 * found.value


def test_a_hole_at_which_walks_cannot_be_aimed_warns():
    needle = fl.Ellipsoid([0.2] + [0.002] * 29)
    with pytest.warns(fl.FraclapWarning, match="g stands out in a hole"):
        fl.estimate(fl.Problem(fl.Ball(30) - needle, 1, g=IN_THE_HOLE), 0.5 * np.eye(1, 30), 64)


def test_a_hole_widens_the_error_of_walks_in_time():
    problem = fl.Problem(fl.Annulus(10, 0.1, 1), 1.5, g=IN_THE_HOLE, initial=0, T=9)
    found = fl.estimate(problem, [POINT], 1024, t=9)
    assert abs(found.value - chance_to_hit(1.5, POINT, 0 * POINT, 0.1)[0]) < 2 * found.stderr


@pytest.mark.parametrize("radius", [1e-3, 1e-7])
def test_the_error_covers_a_source_in_a_small_part(radius):
    """To first order in its radius, the part acts as a g of the same mass as its mean exit time."""
    d, centre, x = 4, 1.5 * np.eye(4)[0], np.zeros(4)
    problem = fl.Problem(fl.Ball(d) | fl.Ball(d, radius, centre), 1, f="where(r > 1.2, 1, 1e-50 * r)")
    # For α = 1: the Poisson kernel from the centre, and the integral of (4 / 3π) √(radius² − r²).
    kernel = special.gamma(d / 2) / np.pi ** (d / 2 + 1) / np.sqrt(1.5**2 - 1) / 1.5**d
    mass = 4 / (3 * np.pi) * np.pi**2 * radius**5 * special.beta(2, 1.5)
    found = fl.estimate(problem, [x], 2**16)
    assert abs(found.value - kernel * mass) < 2 * found.stderr < 10 * kernel * mass


@pytest.mark.slow
def test_the_first_mode_lies_in_a_small_ball_beside_a_thin_box():
    domain = fl.Box([0] * 4, [1000, 1000, 1000, 1]) | fl.Ball(4, 2, [-10, 0, 0, 0])
    modes, said = modes_and_warnings(domain=domain, alpha=1, M=1024, P=256)
    assert abs(modes.values - 1.72667) < 2 * modes.errors < 0.006
    assert said or modes.functions[0].error.high < 0.05


@pytest.mark.slow
def test_walks_take_over_where_collocation_misses_a_small_part():
    domain = fl.Box([0, 0], [1e5, 1]) | fl.Ball(2, 2, [-10, 0])
    modes, _ = modes_and_warnings(domain=domain, alpha=1, **SMALL)
    assert abs(modes.values - 2.006119 / 2) < 2 * modes.errors < 0.02


def test_a_narrow_deep_well_holds_the_first_mode():
    modes, said = modes_and_warnings(**WELL, M=256, P=64)
    assert abs(modes.values - 1e3 * well_in_free_space(2, 1, 3)) < 2 * modes.errors < 80
    assert said or modes.functions[0].error.high < 0.05


def test_modes_that_leave_out_a_well_warn_and_their_errors_cover():
    modes, said = modes_and_warnings(**WELL, k=2, **SMALL)
    assert said and abs(modes.values[0] - 1e3 * well_in_free_space(2, 1, 3)) < 2 * modes.errors[0] + 6


def test_a_well_too_narrow_for_the_search_warns():
    _, said = modes_and_warnings(domain=fl.Ball(1), alpha=1, c="-1e9*(abs(x - 0.3) < 1e-9)", M=256, P=64)
    assert "no variation of c" in said


@pytest.mark.parametrize("seed", [slow(seed) for seed in (4, 11)])
def test_a_drawn_well_is_not_missed(seed):
    well = drawn_well(seed)
    modes, _ = modes_and_warnings(**well.arguments, seed=seed, **SMALL)
    assert well.low - 2 * modes.errors < modes.values < well.high + 2 * modes.errors
    assert modes.errors < 0.1 * abs(well.high)
