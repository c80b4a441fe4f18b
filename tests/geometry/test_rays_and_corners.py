import math

import numpy as np
import pytest
from every_domain import EVERY_DOMAIN

import fraclap as fl
from benchmarks.cases.hard_shapes import meshed_tube
from fraclap.geometry.corners import corners_of
from fraclap.geometry.creases import crease_distance, has_creases
from fraclap.geometry.levels import smooth_depth
from fraclap.geometry.rays import crossings
from fraclap.geometry.sampling import random_directions
from fraclap.geometry.shapes.presets import cube, lshape, simplex


@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_a_ray_changes_sides_at_its_crossings_and_nowhere_else(name):
    domain, rng = EVERY_DOMAIN[name](3.0, 10.0), np.random.default_rng(0)
    origins, directions = domain.sample_interior(2000, rng), random_directions(2000, domain.d, rng)
    found = crossings(domain, origins.T, directions.T)
    lengths = rng.uniform(0, 6, (2000, 1))
    is_even = np.sum(found < lengths, axis=1) % 2 == 0
    # A distance function is only sampled along the ray, and so may hide a short chord.
    assert np.mean(is_even != domain.contains(origins + lengths * directions)) <= 0.002 * (
        name == "signed_distance"
    )
    assert np.quantile(np.abs(domain.signed_distance(origins + found[:, :1] * directions)), 0.98) < 1e-9


@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_the_smooth_depth_is_like_the_distance_in_any_units(name):
    domain, moved = EVERY_DOMAIN[name](), EVERY_DOMAIN[name](1e-3, 5.0)
    points = domain.sample_interior(2000, np.random.default_rng(0))
    depths = smooth_depth(domain, points)
    ratios = depths / -domain.signed_distance(points)
    assert ratios.min() > 0.15 and ratios.max() < 4
    np.testing.assert_allclose(smooth_depth(moved, 5 + 1e-3 * points), 1e-3 * depths, rtol=0.02)


def test_the_grid_of_a_mesh_follows_the_integral_over_its_triangles():
    mesh = meshed_tube(24, 0)
    points = mesh.sample_interior(500, np.random.default_rng(0))
    assert np.quantile(np.abs(smooth_depth(mesh, points) / mesh._smooth_distance(points) - 1), 0.9) < 0.02


def square_distance(x):
    return np.abs(x).max(axis=1) - 0.5


@pytest.mark.parametrize(
    ("domain", "expected"),
    [
        (lshape(), {(0, 0): 270, **dict.fromkeys([(-1, -1), (1, -1), (1, 0), (0, 1), (-1, 1)], 90)}),
        (simplex(2), {(0, 0): 90, (1, 0): 45, (0, 1): 45}),
        (fl.Ball(2, 1, [-0.6, 0]) | fl.Ball(2, 1, [0.6, 0]), {(0, 0.8): 254, (0, -0.8): 254}),
        (
            fl.SignedDistance(square_distance, [-1, -1], [1, 1]),
            {(x, y): 90 for x in (-0.5, 0.5) for y in (-0.5, 0.5)},
        ),
        (fl.Ball(2) - fl.Ball(2, 0.3), {}),
    ],
)
def test_corners_are_found_with_their_angles(domain, expected):
    corners = corners_of(domain)
    found = {tuple(np.round(corner.location, 6) + 0.0): math.degrees(corner.opening) for corner in corners}
    assert found == pytest.approx(expected, abs=1)
    for corner in corners:
        assert domain.contains(
            corner.location + 1e-3 * np.array([[np.cos(corner.heading), np.sin(corner.heading)]])
        )


def test_the_distance_from_creases_ignores_edges_within_a_face():
    assert crease_distance(cube(3), np.array([[0.997, 0.996, 0.1]])) == pytest.approx(0.005, rel=0.01)
    assert crease_distance(cube(3), np.array([[0.999, 0, 0]])) > 0.4
    assert not has_creases(fl.Ball(3)) and has_creases(meshed_tube(40, 0))
