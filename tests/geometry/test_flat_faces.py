"""Meshes of a few flat faces, which get exact integrals however finely they are cut."""

import math

import numpy as np
import pytest
from every_domain import LSHAPE, mesh, rounded_mesh, turned
from scipy import integrate

import fraclap as fl
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.hard_shapes import meshed_prism, meshed_tube
from fraclap.bases.solids import vertex_enrichments
from fraclap.geometry import flat_faces, kernels
from fraclap.geometry.creases import crease_vertices, has_creases
from fraclap.geometry.levels import smooth_depth
from fraclap.geometry.shapes.presets import cube, lshape


def test_the_arctangent_is_exact_to_rounding():
    angles = np.concatenate([np.linspace(0, math.pi, 999)[1:-1], np.geomspace(1e-20, 1, 50)])
    found = [kernels.flat_faces._angle(3 * math.sin(angle), 3 * math.cos(angle)) for angle in angles]
    np.testing.assert_allclose(found, angles, rtol=2e-15)


def test_the_depth_of_a_meshed_cube_is_the_integral_over_its_faces():
    x = np.array([0.3, -0.8, 0.5])

    def over_face(axis, side):
        a, b = np.delete(x, axis)
        kernel = lambda s, t: ((s - a) ** 2 + (t - b) ** 2 + (side - x[axis]) ** 2) ** -2  # noqa: E731
        return integrate.dblquad(kernel, -1, 1, -1, 1)[0]

    exact = (sum(over_face(axis, side) for axis in range(3) for side in (-1, 1)) / math.pi) ** -0.5
    assert smooth_depth(meshed_prism(cube(2), 2), x[None] + [0, 0, 1]) == pytest.approx(exact, rel=1e-6)


def test_only_flat_faces_are_merged():
    assert len(meshed_prism(lshape(), 1)._flat) == 20
    assert rounded_mesh()._has_few_faces and not meshed_tube(24, 0)._has_few_faces


def test_a_mesh_in_single_precision_keeps_its_own_boundary():
    rounded, rng = rounded_mesh(), np.random.default_rng(0)
    assert rounded._flat.deviation > 1e-9
    on_it = np.vstack([rounded.vertices, rounded.sample_boundary(500, rng)])
    assert np.abs(rounded.signed_distance(on_it)).max() <= rounded.resolution
    assert smooth_depth(rounded, on_it).max() < 1e-9
    points = rounded.sample_interior(2000, rng)
    shortfall = rounded._distance(points) + rounded.signed_distance(points)
    assert -1e-15 < shortfall.min() <= shortfall.max() < 1e-5
    np.testing.assert_allclose(smooth_depth(rounded, points), smooth_depth(mesh(), points), atol=1e-6)


def test_without_manifold3d_the_depth_is_the_same(monkeypatch):
    merged = meshed_prism(lshape(), 1, 1)
    monkeypatch.setattr(flat_faces, "find_spec", lambda name: None)
    whole, points = meshed_prism(lshape(), 1, 1), merged.sample_interior(500, np.random.default_rng(0))
    assert (len(merged._flat), len(whole._flat)) == (20, 80)
    np.testing.assert_allclose(smooth_depth(whole, points), smooth_depth(merged, points), rtol=1e-6)


def test_the_vertices_of_the_reentrant_edge_are_told_apart():
    vertices, are_reentrant = crease_vertices(mesh())
    assert len(vertices) == 2 * len(LSHAPE)
    ends = np.sort(turned([(0, 0, -0.6), (0, 0, 0.6)]), axis=0)
    np.testing.assert_allclose(np.sort(vertices[are_reentrant], axis=0), ends, atol=1e-15)


@pytest.mark.slow
def test_a_meshed_prism_agrees_with_walks_in_the_union_of_two_boxes():
    boxes = fl.Box([-1, -1, 0], [1, 0, 1]) | fl.Box([-1, -1, 0], [0, 1, 1])
    u = fl.solve(fl.Problem(meshed_prism(lshape(), 1), 1.2, f=1), M=512, P=4096)
    reference = Reference(fl.Problem(boxes, 1.2, f=1), points=400, walks=2**16)
    assert reference.error_of(u, -2) < 1.5 * u.error.high and reference.error_of(u, 2) < 3e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [{"alpha": 2}, {"alpha": 0.7, "drift": [1, 0.5, 0]}], ids=["local", "inflow"]
)
@pytest.mark.filterwarnings("ignore:the relative L2 error")
def test_the_strong_form_in_a_meshed_cube_agrees_with_the_box(terms):
    box, meshed = fl.Box([-1, -1, 0], [1, 1, 2]), meshed_prism(cube(2), 2)
    u, v = (fl.solve(fl.Problem(each, f=1, **terms), M=256, P=2048) for each in (box, meshed))
    points = box.sample_interior(2000, np.random.default_rng(0))
    distance = np.linalg.norm(u(points) - v(points)) / np.linalg.norm(u(points))
    assert distance < 3 * (u.error.rel_l2 + v.error.rel_l2) and distance < 0.06


def test_a_faceted_cylinder_has_edges_but_no_vertex():
    angles = np.linspace(0, 2 * math.pi, 20, endpoint=False)
    cylinder = meshed_prism(fl.Polygon(np.column_stack([np.cos(angles), np.sin(angles)])), 1, 0)
    assert has_creases(cylinder) and not vertex_enrichments(cylinder, 0.5, 1)
