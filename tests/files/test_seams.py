"""Seams that rounding has opened are closed, and gaps that are real stay."""

from itertools import pairwise, product

import meshio
import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import fraclap as fl

BRICK = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def turn(d):
    return Rotation.from_rotvec([0.3, 0.5, 0.7] if d == 3 else [0, 0, 0.7]).as_matrix()[:d, :d]


def deck(boxes, digits="%.17g", move=lambda points: points):
    """Returns Abaqus input with one cell, and nodes of its own, for each pair of opposite corners."""
    d = len(boxes[0][0])
    points = np.vstack([np.where(BRICK[: 2**d, :d], upper, lower) for lower, upper in boxes])
    nodes = "".join(f"{k}, {', '.join(digits % x for x in row)}\n" for k, row in enumerate(move(points), 1))
    labels = np.arange(1, len(points) + 1).reshape(len(boxes), -1)
    cells = "".join(f"{k}, {', '.join(map(str, row))}\n" for k, row in enumerate(labels, 1))
    return f"*Node\n{nodes}*Element, type={'CPS4' if d == 2 else 'C3D8'}\n{cells}"


def read(path, d):
    return (fl.Polygon if d == 2 else fl.Mesh)(path)


def depths(domain, points):
    return -domain.signed_distance(np.array(points, float, ndmin=2))


def cells_of(lower, upper, counts):
    step = (np.array(upper) - lower) / counts
    return [(lower + step * at, lower + step * np.add(at, 1)) for at in product(*map(range, counts))]


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("digits", "noise", "scale", "shift"),
    [
        ("%.17g", 1e-13, 1, 0),
        ("%.7g", 1e-7, 1, 0),
        ("%g", 1e-6, 1e-9, 0),
        ("%.6f", 2e-7, 1, 100),
        ("%.5f", 2e-6, 1, 5e6),
    ],
)
@pytest.mark.parametrize("counts", [(1, 1), (1, 2), (2, 3)], ids=["matching", "hanging", "staggered"])
def test_blocks_that_meet_make_one_body(write, d, digits, noise, scale, shift, counts):
    rng, ones = np.random.default_rng(0), [1] * (d - 1)
    boxes = [box for k in (0, 1) for box in cells_of([k] + [0] * (d - 1), [k + 1, *ones], [counts[k]] * d)]

    def move(points):
        return (points @ turn(d) + noise * rng.uniform(-1, 1, points.shape)) * scale + shift

    domain = read(write(deck(boxes, digits, move)), d)
    probes = np.array([[x] + [0.5] * (d - 1) for x in (0.5, 1, 1.5)])
    assert depths(domain, move(probes)) / scale == pytest.approx(0.5, rel=1e-4)
    assert np.exp(domain.log_volume) / scale**d == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("digits", ["%.17g", "%.7g"])
@pytest.mark.parametrize("shift", [0.25, 0.6], ids=["within", "overhanging"])
def test_a_block_that_stands_on_a_larger_face(write, digits, shift):
    boxes = [([0, 0, 0], [1, 1, 1]), ([shift, 0.25, 1], [shift + 0.5, 0.75, 2])]
    domain = fl.Mesh(write(deck(boxes, digits, lambda points: points @ turn(3))))
    assert np.exp(domain.log_volume) == pytest.approx(1.25, rel=1e-5)
    assert depths(domain, np.array([shift + 0.15, 0.5, 1]) @ turn(3)) == pytest.approx(0.15, rel=1e-4)


def test_a_refined_cell_deep_inside_leaves_no_cavity(write):
    boxes = cells_of([0, 0, 0], [3, 3, 3], [3] * 3)
    boxes[13:14] = cells_of([1, 1, 1], [2, 2, 2], [3] * 3)
    domain = fl.Mesh(write(deck(boxes, "%.7g", lambda points: points @ turn(3))))
    assert depths(domain, np.full(3, 1.5) @ turn(3)) == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("gap", "digits", "scale", "shift", "is_turned"),
    [
        (1e-3, "%g", 1, 0, False),
        (1e-5, "%g", 1, 0, False),
        (1e-7, "%g", 1, -1, False),
        (1e-5, "%.7g", 1, 0, True),
        (1e-8, "%.17g", 1, 0, True),
        (1e-4, "%g", 1e-12, 0, False),
        (1e-3, "%.3f", 1, 1e6, False),
        (1e-3, "%d", 1000, 4321987, False),
    ],
)
def test_real_gaps_stay(write, d, gap, digits, scale, shift, is_turned):
    def move(points):
        return np.round((points @ turn(d) if is_turned else points) * scale + shift, 30 * (digits != "%d"))

    boxes = [([0] * d, [1] * d), ([1 + gap] + [0] * (d - 1), [2] + [1] * (d - 1))]
    domain = read(write(deck(boxes, digits, move)), d)
    middle = move(np.array([[x] + [0.5] * (d - 1) for x in (1, 1 + gap)])).mean(axis=0)
    assert depths(domain, middle) / scale == pytest.approx(-gap / 2, rel=0.2)


@pytest.mark.parametrize("d", [2, 3])
def test_thin_cells_survive(write, d):
    """A film thinner than the rounding of its other coordinates, and layers as thin beside a seam."""
    side = [1 / 3] * (d - 1)
    film = read(write(deck(cells_of([0] * d, [*side, 1e-7], [2] * d), "%g")), d)
    assert np.exp(film.log_volume) == pytest.approx(1e-7 / 3 ** (d - 1), rel=1e-4)
    levels = [0, 1e-7, 2e-7, 4e-7, 1 / 3]
    layers = [([0] * (d - 1) + [low], [*side, high]) for low, high in pairwise(levels)]
    assert depths(read(write(deck(layers, "%g")), d), [1 / 6] * d) == pytest.approx(1 / 6, rel=1e-4)


def test_halved_cells_look_exact_so_a_gap_beside_them_stays(write):
    boxes = cells_of([0, 0], [1, 0.5], [32, 1]) + cells_of([0, 0.50001], [1, 1], [32, 1])
    assert depths(fl.Polygon(write(deck(boxes, "%g"))), [0.5, 0.500005]) == pytest.approx(-5e-6)


def test_a_wide_gap_that_rounding_explains_gets_a_note(write):
    with pytest.warns(fl.FraclapWarning, match="a gap of 0.001 at .* is closed"):
        domain = fl.Polygon(write(deck([([0, 0], [12.345, 1]), ([12.346, 0], [20, 1])], "%g")))
    assert depths(domain, [12.3455, 0.5]) == pytest.approx(0.5)


def test_an_instance_turned_by_almost_a_right_angle(write):
    part = f"*Part, name=P\n{deck([([0, 0], [1, 1])])}*End Part\n*Instance, part=P\n*End Instance\n"
    turned = "*Instance, part=P\n0, 0, 0\n0, 0, 0, 0, 0, 1, 90.000001\n*End Instance\n"
    assert depths(fl.Polygon(write(part + turned)), [0, 0.5]) == pytest.approx(0.5)


def soup(path, corners, kind="stl"):
    faces = np.arange(corners.size // 3).reshape(-1, 3)
    trimesh.Trimesh(corners.reshape(-1, 3), faces, process=False).export(path, kind)
    return fl.Mesh(path)


def test_a_soup_whose_triangles_were_rounded_one_by_one(tmp_path):
    ball = trimesh.creation.icosphere(2)
    corners = ball.triangles + 1e-7 * np.random.default_rng(0).uniform(-1, 1, ball.triangles.shape)
    mesh = soup(tmp_path / "a.stl", corners)
    assert len(mesh.vertices) == len(ball.vertices) and np.exp(mesh.log_volume) == pytest.approx(ball.volume)


def test_a_sphere_in_single_precision_closes_at_its_seam_and_poles(tmp_path):
    polar, around = np.meshgrid(*(np.linspace(0, k * np.pi, 13, dtype=np.float32) for k in (1, 2)))
    at = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1)
    halves = [np.stack([at[:-1, :-1], other, at[1:, 1:]], axis=2) for other in (at[1:, :-1], at[:-1, 1:])]
    mesh = soup(tmp_path / "a.stl", np.array([halves[0], halves[1][:, :, ::-1]]))
    assert np.exp(mesh.log_volume) == pytest.approx(trimesh.convex.convex_hull(at.reshape(-1, 3)).volume)


def test_a_soup_with_hanging_nodes(tmp_path):
    box = trimesh.creation.box()
    fine = trimesh.Trimesh(box.vertices, box.faces[:3]).subdivide().subdivide()
    mesh = soup(tmp_path / "a.stl", np.vstack([fine.triangles, box.triangles[3:]]) @ turn(3))
    assert np.exp(mesh.log_volume) == pytest.approx(1) and depths(mesh, [0, 0, 0]) == pytest.approx(0.5)


@pytest.mark.parametrize("side", [1, 0.5])
def test_shells_that_touch_up_to_rounding_become_one(tmp_path, side):
    one, other = trimesh.creation.box().triangles, trimesh.creation.box([1, side, side]).triangles
    mesh = soup(tmp_path / "a.stl", np.vstack([one, other + np.array([1 + 1e-7, 0, 0])]) @ turn(3))
    assert depths(mesh, np.array([0.5, 0, 0]) @ turn(3)) == pytest.approx(side / 2, rel=1e-5)


def test_shells_that_overlap_between_common_planes_are_merged_in_any_orientation(tmp_path):
    box = trimesh.creation.box().triangles
    mesh = soup(tmp_path / "a.stl", np.vstack([box, box[:, ::-1] + np.array([0.5, 0.5, 0])]))
    assert np.exp(mesh.log_volume) == pytest.approx(1.75)


def test_a_shell_that_faces_both_ways_does_not_vanish(tmp_path):
    box = trimesh.creation.box().triangles
    with pytest.raises(fl.InputError, match="branches"):
        soup(tmp_path / "a.stl", np.vstack([box + 2, box, box[:, ::-1]]))


@pytest.mark.parametrize(("digits", "centre"), [("%.9g", 0), ("%.7g", 0), ("%g", 0), ("%.7g", 1000)])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.filterwarnings("ignore:a gap of")
def test_a_ring_in_single_precision_with_a_boundary_layer(write, d, digits, centre):
    angles = np.linspace(0.3, 6.583185, 41, dtype=np.float32)
    radii = np.float32([1, 1 + 1e-5, 1.001, 1.5, 2])[:, None, None]
    nodes = (radii * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2) + np.float32(centre)
    rows = "".join(f"{digits % x} {digits % y} {z}\n" for z in (0, 2)[: d - 1] for x, y in nodes)
    ring = read(write(f"VARIABLES=X,Y,Z\nZONE I=41, J=5, K={d - 1}\n{rows}"), d)
    assert depths(ring, [*nodes[3 * 41], 1][:d]) == pytest.approx(0.5, rel=0.01)


def test_cells_that_are_listed_twice_count_once(tmp_path):
    tetrahedron, collapsed = [0, 1, 3, 4], [0, 1, 3, 3, 4, 4, 4, 4]
    faces = [[0, 3, 1], [0, 1, 4], [1, 3, 4], [0, 4, 3]]
    for cells in ([("tetra", [tetrahedron] * 2), ("hexahedron", [collapsed])], [("triangle", faces * 2)]):
        meshio.Mesh(BRICK.astype(float), cells).write(tmp_path / "a.vtu")
        assert np.exp(fl.Mesh(tmp_path / "a.vtu").log_volume) == pytest.approx(1 / 6)


def test_lines_whose_ends_differ_by_rounding_form_a_ring(write):
    nodes = "v 0 0 0\nv 2 0 0\nv 0.6666667 1 0\nv 0.6666666 1 0\nv 0 1 0\n"
    assert np.exp(fl.Polygon(write(nodes + "l 1 2 3\nl 4 5 1\nl 2 1\n")).log_volume) == pytest.approx(4 / 3)
