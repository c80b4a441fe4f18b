"""What the walk and the surrogate assume of every domain."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
from every_domain import EVERY_DOMAIN, LSHAPE, rounded_mesh, turned
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.cases.hard_shapes import meshed_tube
from fraclap.checks import read_only
from fraclap.geometry.domain import Domain
from fraclap.geometry.sampling import random_directions, uniform_in_box
from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.catalog import BUILT_IN_DOMAINS
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope
from fraclap.geometry.shapes.presets import cube, lshape, simplex
from fraclap.geometry.shapes.tubes import Tubes


def star(n):
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    return Polygon(
        (1 + 0.4 * np.cos(5 * angles))[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    )


def subdivided_lshape():
    return Polygon(turned(np.linspace(LSHAPE, np.roll(LSHAPE, -1, 0), 7, False, axis=1).reshape(-1, 2)))


LOW_DIMENSIONAL = EVERY_DOMAIN | {
    "interval": partial(cube, 1),
    "segment": partial(simplex, 1),
    "two_intervals": partial(Annulus, 1, 0.4, 1),
    "simplex": partial(simplex, 3),
    "lshape": lshape,
    "subdivided_lshape": subdivided_lshape,
    "star": partial(star, 200),
    "rounded_mesh": rounded_mesh,
    "mesh_of_many_faces": partial(meshed_tube, 24, 0),
    "fractures": lambda: Tubes(np.random.default_rng(0).uniform(-1, 1, (6, 2, 2)), 0.2),
    "needle": partial(Ellipsoid, [1, 0.01]),
    "coincident_faces": lambda: cube(2) - Box([0, 0], [1, 1]),
    "nested": lambda: (Ball(2) - Ball(2, 0.6)) | Ellipsoid([0.3, 0.2]) | simplex(2),
}
BUILDERS = (
    LOW_DIMENSIONAL
    | {f"tiny_{name}": partial(build, 1e-6) for name, build in EVERY_DOMAIN.items()}
    | {f"far_{name}": partial(build, 1.0, 1e4) for name, build in EVERY_DOMAIN.items()}
    | {
        "cube_100": partial(cube, 100),
        "simplex_60": partial(simplex, 60),
        "ellipsoid_100": partial(Ellipsoid, np.linspace(0.5, 2, 100)),
        "annulus_100": partial(Annulus, 100, 0.5, 1),
        "polytope_25": lambda: Polytope(np.random.default_rng(0).normal(size=(90, 25)), np.ones(90)),
        "tubes_6": lambda: Tubes(np.random.default_rng(0).uniform(-1, 1, (4, 2, 6)), 0.6),
        "two_balls_30": lambda: Ball(30) | Ball(30, center=0.1),
    }
)


@cache
def built(name):
    return BUILDERS[name]()


@pytest.fixture(params=BUILDERS)
def domain(request):
    return built(request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def at_all_depths(domain, rng, n=600):
    """Points inside, from the middle to as near the boundary as `contains` allows."""
    inside, boundary = domain.sample_interior(n, rng), domain.sample_boundary(n, rng)
    fractions = (domain.resolution / domain.size) ** rng.random((n, 1))
    points = np.vstack([inside, boundary + fractions * (inside - boundary)])
    return points[domain.contains(points)]


def test_every_class_is_covered():
    assert {type(build()) for build in EVERY_DOMAIN.values()} == set(BUILT_IN_DOMAINS)


def test_inscribed_ball_contains_the_point_and_lies_inside(domain, rng):
    points = at_all_depths(domain, rng)
    centres, radii = domain.inscribed_ball(points)
    assert (np.linalg.norm(points - centres, axis=1) < radii).all()
    towards_point = points - centres + 1e-9 * radii[:, None] * random_directions(len(points), domain.d, rng)
    towards_point /= np.linalg.norm(towards_point, axis=1, keepdims=True)
    for directions in (towards_point, *(random_directions(len(points), domain.d, rng) for _ in range(4))):
        assert domain.signed_distance(centres + radii[:, None] * directions).max() <= domain.resolution
    assert (cdist(domain.sample_boundary(200, rng), centres) >= radii - domain.resolution).all()


def test_distance_never_exceeds_that_to_a_boundary_point(domain, rng):
    points = at_all_depths(domain, rng, 200)
    points = np.vstack([points, points + 0.3 * domain.size * rng.standard_normal(points.shape)])
    claimed = np.abs(domain.signed_distance(points))
    assert (claimed <= cdist(domain.sample_boundary(200, rng), points) + 2 * domain.resolution).all()


@pytest.mark.filterwarnings("error")
def test_far_points_are_outside(domain, rng):
    directions = np.vstack([random_directions(50, domain.d, rng), np.eye(domain.d), -np.eye(domain.d)])
    for reach in (1e8, 1e17, 1e100):
        distances = domain.signed_distance(domain.midpoint + reach * directions)
        assert ((distances > 0) & (distances < 1.01 * reach)).all()


def test_boundary_points_are_on_it_and_can_be_moved_outside(domain, rng):
    points = domain.sample_boundary(500, rng)
    assert np.abs(domain.signed_distance(points)).max() <= domain.resolution
    moved = domain.just_outside(points)
    assert (domain.signed_distance(moved) > domain.resolution).all()
    assert np.abs(moved - points).max() < 1e4 * domain.resolution


def test_interior_points_are_inside_the_domain_and_its_box(domain, rng):
    points = domain.sample_interior(500, rng)
    assert points.shape == (500, domain.d)
    assert domain.contains(points).all()
    assert ((points > domain.lower) & (points < domain.upper)).all()


@pytest.mark.parametrize("name", LOW_DIMENSIONAL)
def test_interior_is_uniform_and_volume_is_right(name, rng):
    domain = built(name)
    trials = uniform_in_box(domain.lower, domain.upper, 60_000, rng)
    inside = domain.contains(trials)
    drawn = domain.sample_interior(20_000, rng)
    for statistic in (domain.signed_distance, lambda x: x[:, 0], lambda x: x.sum(axis=1)):
        assert stats.ks_2samp(statistic(drawn), statistic(trials[inside])).pvalue > 1e-4
    share = np.exp(domain.log_volume) / np.prod(domain.upper - domain.lower)
    assert share == pytest.approx(inside.mean(), abs=5 * stats.sem(inside) + 1e-12)


@pytest.mark.parametrize("name", LOW_DIMENSIONAL)
def test_the_density_of_the_evaluation_law_gives_the_volume(name, rng):
    domain = built(name)
    points = domain.sample_evaluation(4000, rng)
    volumes = np.exp(-domain.log_evaluation_density(points) - domain.log_volume)
    assert np.mean(volumes) == pytest.approx(1, abs=0.06)


def test_a_density_may_be_unknown():
    class Graded(Box):
        evaluation_law = "graded"

    for domain in (Graded([0], [1]), built("polytope_25")):
        assert domain.log_evaluation_density(domain.midpoint[None]) is None


def test_which_domains_are_round():
    class OwnBall(Box):
        is_its_inscribed_ball = True

    assert {kind for kind in BUILT_IN_DOMAINS if kind.is_round} == {Annulus, Ball, Ellipsoid}
    assert OwnBall.is_round and not Domain.is_round


def test_boundary_factor_is_of_order_one_and_vanishes_like_the_distance(domain, rng):
    typical = domain.boundary_factor(domain.sample_interior(500, rng))
    assert np.median(typical) > 0.003
    assert typical.max() < 1.5
    points = at_all_depths(domain, rng)
    slopes = domain.boundary_factor(points) / -domain.signed_distance(points) * domain.size
    assert 0.3 < slopes.min() <= slopes.max() < 1000
    outside = domain.just_outside(domain.sample_boundary(100, rng))
    assert not domain.boundary_factor(np.vstack([outside, domain.upper + domain.size])).any()


def test_gradient_predicts_the_boundary_factor(domain, rng):
    points = domain.sample_interior(100, rng)
    steps = 1e-3 * domain.signed_distance(points)[:, None] * random_directions(100, domain.d, rng)
    rise = domain.boundary_factor(points + steps) - domain.boundary_factor(points - steps)
    predicted = 2 * (domain.boundary_factor_gradient(points) * steps).sum(axis=1)
    assert np.percentile(np.abs(rise - predicted), 95) < 1e-4 * np.abs(rise).mean()


def test_copies_layouts_and_threads_give_the_same_answers(domain, rng):
    points = domain.sample_interior(200, rng)

    def answers(domain, points):
        centres, radii = domain.inscribed_ball(points)
        return np.column_stack([domain.signed_distance(points), radii, centres - points]) / domain.size

    copies = [pickle.loads(pickle.dumps(domain)), type(domain).from_arguments(domain.arguments())]
    layouts = [np.asfortranarray(points), read_only(points), np.repeat(points, 2, axis=0)[::2]] * 2
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(partial(answers, domain), layouts))
    for result in results + [answers(copy, points) for copy in copies]:
        np.testing.assert_allclose(result, answers(domain, points), atol=1e-6)


def test_no_points_give_no_answers(domain, rng):
    none = domain.sample_interior(0, rng)
    assert none.shape == domain.sample_boundary(0, rng).shape == domain.inscribed_ball(none)[0].shape
    assert domain.signed_distance(none).shape == domain.boundary_factor(none).shape == (0,)


@pytest.mark.parametrize("name", EVERY_DOMAIN)
@pytest.mark.parametrize(("prefix", "scale", "shift"), [("tiny", 1e-6, 0.0), ("far", 1.0, 1e4)])
def test_position_and_units_change_nothing(name, prefix, scale, shift, rng):
    unit, moved = built(name), built(f"{prefix}_{name}")
    points = unit.sample_interior(200, rng)
    images = shift + scale * points
    np.testing.assert_allclose(moved.signed_distance(images) / scale, unit.signed_distance(points), atol=1e-9)
    np.testing.assert_allclose(moved.boundary_factor(images), unit.boundary_factor(points), atol=1e-6)
    assert np.median(np.abs(moved.inscribed_ball(images)[1] / scale - unit.inscribed_ball(points)[1])) < 1e-5


@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_balls_near_the_boundary_are_far_larger_than_centred_ones(name, rng):
    domain = built(name)
    points = at_all_depths(domain, rng)
    points = points[np.abs(np.log10(-domain.signed_distance(points)) + 5) < 2]
    assert np.median(domain.inscribed_ball(points)[1]) > 0.1
    assert Domain.inscribed_ball(domain, points)[1].max() < 1e-3
