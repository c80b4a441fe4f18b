"""What is particular to each shape."""

import numpy as np
import pytest
from every_domain import LSHAPE, turned
from scipy import stats

from fraclap import Annulus, Ball, Box, Ellipsoid, Polygon, Polytope
from fraclap.geometry.shapes.presets import cube, lshape, simplex
from fraclap.geometry.shapes.signed_distance import SignedDistance

HOLE = np.array([(-0.6, -0.6), (-0.2, -0.5), (-0.5, -0.1)])


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def powers(domain, points):
    centres, radii = domain.inscribed_ball(points)
    return radii**2 - ((points - centres) ** 2).sum(axis=1)


def test_the_box_has_the_best_ball_of_any_radius(rng):
    box = Box(np.zeros(12), np.linspace(1, 2, 12))
    points = box.sample_interior(200, rng)
    depths, radii = np.minimum(points, box.upper - points), np.linspace(0, 0.5, 1000)[:, None, None]
    best = (radii[:, 0] ** 2 - (np.maximum(radii - depths, 0) ** 2).sum(axis=2)).max(axis=0)
    assert (powers(box, points) >= best - 1e-15).all()


@pytest.mark.parametrize(
    ("domain", "share"),
    [(Ellipsoid([1, 0.4]), 1), (Annulus(2, 0.4, 1), 1), (simplex(2), 1), (lshape(), 0.85)],
)
def test_balls_are_near_the_best_of_a_search(domain, share, rng):
    points, centres = domain.sample_interior(200, rng), domain.sample_interior(5000, rng)
    searched = domain.signed_distance(centres) ** 2 - ((points[:, None] - centres) ** 2).sum(axis=2)
    assert np.mean(powers(domain, points) - share * searched.max(axis=1)) > 0


def test_polygon_ignores_orientation_and_repeated_vertices(rng):
    points = rng.uniform(-1.2, 1.2, (500, 2))
    plain = Polygon(LSHAPE, [HOLE])
    untidy = Polygon(LSHAPE[[0, 5, 4, 4, 3, 2, 1, 0]], [HOLE[[0, 2, 1, 0]]])
    np.testing.assert_allclose(untidy.signed_distance(points), plain.signed_distance(points), atol=1e-15)
    inside = points[plain.contains(points)]
    np.testing.assert_allclose(powers(untidy, inside), powers(plain, inside), atol=1e-12)


def test_polygon_reads_files(tmp_path):
    np.savetxt(tmp_path / "outline.csv", LSHAPE, delimiter=",", header="x,y", comments="")
    np.save(tmp_path / "hole.npy", HOLE)
    polygon = Polygon(tmp_path / "outline.csv", [str(tmp_path / "hole.npy")])
    assert np.exp(polygon.log_volume) == pytest.approx(3 - 0.095)


def test_polygon_has_the_side_right_level_with_its_vertices():
    grid = np.stack(np.meshgrid(*[np.arange(-6, 7) / 4] * 2), axis=2).reshape(-1, 2)
    diamond = Polygon([(1, 0), (0, 1), (-1, 0), (0, -1)])
    assert (diamond.contains(grid) == (np.abs(grid).sum(axis=1) < 1)).all()
    assert (lshape().contains(grid) == (np.abs(grid).max(axis=1) < 1) & (grid.min(axis=1) < 0)).all()


def test_polygons_factor_ignores_how_its_sides_are_cut(rng):
    cut = Polygon(np.linspace(LSHAPE, np.roll(LSHAPE, -1, axis=0), 50, endpoint=False, axis=1).reshape(-1, 2))
    points = cut.sample_interior(200, rng)
    ratios = cut.boundary_factor(points) / lshape().boundary_factor(points)
    assert np.ptp(ratios) < 1e-10


@pytest.mark.parametrize("domain", [cube(2), simplex(2), lshape(), Annulus(2, 0.2, 1)])
def test_factor_has_no_kink_across_the_medial_axis(domain):
    line = np.linspace((0.3, 0.05), (0.3, 0.65), 2001) * (-1 if isinstance(domain, Polygon) else 1)
    curvature = np.diff(domain.boundary_factor(line), 2) / 3e-4**2
    assert np.abs(curvature).max() < 100


@pytest.mark.parametrize("build", [cube, simplex, lambda d: Ellipsoid(np.linspace(1, 2, d))])
def test_a_thousand_dimensions(build, rng):
    domain = build(1000)
    points = domain.sample_interior(50, rng)
    assert (powers(domain, points) >= domain.signed_distance(points) ** 2).all()
    assert 1e-4 < np.median(domain.boundary_factor(points)) < 1
    assert np.abs(domain.signed_distance(domain.sample_boundary(50, rng))).max() <= domain.resolution


def test_simplex_draws_are_dirichlet(rng):
    points = simplex(50).sample_interior(4000, rng)
    for coordinate in (points[:, 0], points[:, -1], 1 - points.sum(axis=1)):
        assert stats.kstest(coordinate, stats.beta(1, 50).cdf).pvalue > 1e-3


def test_chains_are_uniform_in_a_thin_turned_polytope(rng):
    """A simplex with one face too many, so that it is not drawn exactly."""
    A = np.vstack([-np.eye(30), np.ones((2, 30))]) @ turned(np.diag(np.geomspace(1, 1e4, 30)))
    points = Polytope(A, [*np.zeros(30), 1, 2]).sample_interior(4000, rng)
    for coordinate in (-points @ A[0], -points @ A[29], 1 - points @ A[30]):
        assert stats.kstest(coordinate, stats.beta(1, 30).cdf).pvalue > 1e-3


@pytest.mark.parametrize("width", [1, 1e-9])
def test_polytopes_box_is_tight_despite_thinness_and_a_far_face(width):
    A = turned([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)])
    corners = turned([(0, -1), (0, 1), (width, -1), (width, 1)])
    polytope = Polytope(A, [width, 0, 1, 1, 1e20])
    np.testing.assert_allclose([polytope.lower, polytope.upper], [corners.min(0), corners.max(0)], atol=1e-5)


def test_difference_with_coincident_faces_samples_only_true_boundary(rng):
    points = (cube(2) - Box([0, 0], [1, 1])).sample_boundary(2000, rng)
    assert np.abs(lshape().signed_distance(points)).max() < 1e-14
    assert (points.min(axis=1) == 0).any()


def test_removing_a_neighbour_keeps_the_shared_face(rng):
    assert ((cube(2) - Box([1, -1], [2, 1])).sample_boundary(200, rng)[:, 0] == 1).any()


def test_union_weighs_its_parts_by_volume(rng):
    points = (Ball(40, 1.0, 5.0) | Ellipsoid(np.full(40, 1.02))).sample_interior(20_000, rng)
    assert stats.binomtest((points[:, 0] > 3).sum(), 20_000, 1 / (1 + 1.02**40)).pvalue > 1e-3


def test_signed_distance_is_asked_only_about_its_box():
    def distance(x):
        return np.where(np.abs(x).max(axis=1) <= 1, 0.5 * (np.linalg.norm(x, axis=1) - 1), np.nan)

    disc = SignedDistance(distance, [-1, -1], [1, 1])
    assert disc.signed_distance(np.array([(0.0, 0), (3, 0)])).tolist() == [-0.5, 2]
