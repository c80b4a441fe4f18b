"""Networks of tubes: their shape, their smooth depth, and solutions in them."""

import math
from functools import partial

import numpy as np
import pytest
from every_domain import turned

import fraclap as fl
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.hard_shapes import crossing_tubes, vessel_tree
from fraclap.geometry.levels import smooth_depth
from fraclap.geometry.quadrature import interior_rule
from fraclap.geometry.rays import crossings
from fraclap.geometry.sampling import random_directions

CROSS = [[(-1, 0, 0), (1, 0, 0)], [(0, -1, 0), (0, 1, 0)]]


def cut(segments, pieces):
    nodes = np.linspace(*np.moveaxis(np.array(segments, float), 1, 0), pieces + 1)
    return np.stack([nodes[:-1], nodes[1:]], axis=2).reshape(-1, *np.shape(segments)[1:])


def test_crossing_tubes_lose_the_volume_of_steinmetzs_solid():
    tubes, r = fl.Tubes(CROSS, 0.4), 0.4
    exact = 2 * (2 * math.pi * r**2 + 4 / 3 * math.pi * r**3) - 16 / 3 * r**3
    _, weights, log_unit = interior_rule(tubes, np.random.default_rng(0))
    stderr = weights.std() * math.sqrt(len(weights)) * math.exp(log_unit)
    assert abs(weights.sum() * math.exp(log_unit) - exact) < 4 * stderr < 0.01 * exact
    assert math.exp(tubes.log_volume) == pytest.approx(exact, rel=0.01)


def test_a_segment_of_no_length_is_a_ball():
    tubes, ball = fl.Tubes([[(1, 2, 3)] * 2], 0.5), fl.Ball(3, 0.5, (1, 2, 3))
    points = ball.sample_interior(100, np.random.default_rng(0))
    np.testing.assert_allclose(tubes.signed_distance(points), ball.signed_distance(points), atol=1e-15)
    found = [fl.estimate(fl.Problem(each, 1.3, f=1), points[:5], 64).value for each in (tubes, ball)]
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_cutting_the_centre_lines_changes_neither_the_shape_nor_much_of_its_depth():
    whole, pieces = fl.Tubes(CROSS, 0.1), fl.Tubes(cut(CROSS, 37), 0.1)
    points = whole.sample_interior(2000, np.random.default_rng(0))
    np.testing.assert_allclose(pieces.signed_distance(points), whole.signed_distance(points), atol=1e-15)
    changes = np.abs(smooth_depth(pieces, points) / smooth_depth(whole, points) - 1)
    assert np.median(changes) < 1e-9 and changes.max() < 0.15


def test_the_depth_is_continuous_and_vanishes_on_the_boundary_where_many_tubes_meet():
    rng = np.random.default_rng(0)
    tubes = fl.Tubes(rng.uniform(-1, 1, (12, 2, 3)), rng.uniform(0.2, 0.4, 12))
    assert smooth_depth(tubes, tubes.sample_boundary(2000, rng)).max() < 1e-12
    line = np.linspace(*tubes.segments[0] + 0.1, 20_001)
    rows = tubes._depth_and_shape(line)
    assert tubes.contains(line).all() and np.abs(np.diff(rows)).max() < 2e-3
    assert np.abs(rows[1:]).max() < 1


@pytest.mark.parametrize("d", [2, 3])
def test_rays_through_a_tree_change_sides_at_their_first_crossings(d):
    tubes, rng = vessel_tree(d=d), np.random.default_rng(0)
    origins, directions = tubes.sample_interior(3000, rng), random_directions(3000, d, rng)
    # Along a tube's axis, the quadratic for its cylinder degenerates.
    origins[0], directions[0] = tubes.segments[0].mean(axis=0), np.eye(d)[-1]
    found, lengths = crossings(tubes, origins.T, directions.T), rng.uniform(0, 0.5, (3000, 1))
    is_even, is_whole = np.sum(found < lengths, axis=1) % 2 == 0, np.isfinite(found).sum(axis=1) < 12
    assert (
        is_whole.mean() > 0.9 and (is_even == tubes.contains(origins + lengths * directions))[is_whole].all()
    )


@pytest.mark.parametrize(
    ("cause", "segments", "radius"),
    [
        (r"shape \(n, 2, d\)", [(0, 0), (1, 1)], 1),
        (r"shape \(n, 2, d\)", np.zeros((0, 2, 3)), 1),
        ("d from 2", [[[0], [1]]], 1),
        ("segments", [[(0, 0), (1, math.nan)]], 1),
        ("one for each of 2 segments", CROSS, [1, 2, 3]),
        ("positive, got 0", CROSS, [1, 0]),
        ("rounding swamps it", CROSS, 1e-14),
        ("overlap", [[(0, 0), (1, 0)], [(0, 0.5), (1, 0.5)]], 0.25),
    ],
)
def test_bad_tubes_are_refused(cause, segments, radius):
    with pytest.raises(fl.InputError, match=cause):
        fl.Tubes(segments, radius)


def test_the_middle_of_a_long_tube_has_the_exit_time_of_the_disc():
    alpha, radius = 1.4, 0.02
    tubes = fl.Tubes(cut([turned([(0, 0, -50), (0, 0, 50)])], 3), radius)
    found = fl.estimate(fl.Problem(tubes, alpha, f=1), turned([(0.01, 0, 0)]), 2**17)
    exact = (radius**2 - 0.01**2) ** (alpha / 2) / (2**alpha * math.gamma(1 + alpha / 2) ** 2)
    assert abs(found.value - exact) < 4 * found.stderr < 0.01 * exact


@pytest.mark.slow
@pytest.mark.parametrize("tubes", [partial(vessel_tree, 9), partial(crossing_tubes, 6, 2)], ids=["3", "2"])
def test_collocation_in_thin_tubes_agrees_with_plain_walks(tubes):
    problem = fl.Problem(tubes(), 1.3, f="1 + x1*x2")
    u, reference = fl.solve(problem, M=256, P=3072), Reference(problem, points=1000, walks=4096)
    assert u.history.method == "rules" and reference.error_of(u, 2) < 0.01
    assert u.error.low / 1.5 < reference.error_of(u, 2) and reference.error_of(u, -2) < 1.5 * u.error.high
