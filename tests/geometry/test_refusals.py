"""Bad geometry is refused, with the cause."""

import numpy as np
import pytest
from every_domain import turned

from fraclap import Annulus, Ball, Box, Ellipsoid, InputError, Polygon, Polytope
from fraclap.geometry.shapes.presets import cube, simplex
from fraclap.geometry.shapes.signed_distance import SignedDistance

SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)], dtype=float)
SIDES = [(1, 0), (-1, 0), (0, 1), (0, -1)]


def within_square(function):
    return SignedDistance(function, [-2, -2], [2, 2])


def radii(x):
    return np.linalg.norm(x, axis=1)


REFUSALS = [
    ("same dimension, got 2 and 3", lambda: Box([0, 0], [1, 1, 1])),
    ("got 1 and 1 for x2", lambda: Box([0, 1], [1, 1])),
    ("upper must be finite", lambda: Box([0], [np.inf])),
    ("1 to 1000 numbers", lambda: Box([], [])),
    ("rounding swamps it", lambda: Box([1e9], [1e9 + 1e-3])),
    ("rounding swamps it", lambda: Ball(2, 1e-9, 1e4)),
    ("rounding swamps it", lambda: Annulus(2, 1 - 1e-13, 1)),
    ("rounding swamps it", lambda: Polygon([(0, 0), (1, 1), (0.5, 0.5 + 1e-12)])),
    ("rounding swamps it", lambda: Ball(2, 1e-9) | Ball(2, center=1e6)),
    ("choose units", lambda: Ball(2, 1e200)),
    ("choose units", lambda: Ball(2, 1e-200)),
    ("semi_axes must be positive, got 0", lambda: Ellipsoid([1, 0])),
    ("center must be a number or have d = 2", lambda: Ellipsoid([1, 2], [0, 0, 0])),
    ("inner must be less than outer", lambda: Annulus(2, 1, 0.5)),
    ("d must be a whole number", lambda: simplex(1001)),
    ("unbounded", lambda: Polytope(SIDES[:2], [1, 1])),
    ("unbounded", lambda: Polytope(turned(SIDES[:3]), [1, 1, 1])),
    ("unbounded", lambda: Polytope([(-1, 0), (0, -1), (-1, -1)], [0, 0, -1])),
    ("empty", lambda: Polytope(SIDES, [1, -2, 1, 1])),
    ("empty", lambda: Polytope(SIDES, [0, 0, 1, 1])),
    (r"got \(4, 2\) and \(3,\)", lambda: Polytope(SIDES, [1, 1, 1])),
    ("row 4 of A is zero", lambda: Polytope([*SIDES, (0, 0)], np.ones(5))),
    ("crosses or touches itself", lambda: Polygon(SQUARE[[0, 2, 1, 3]])),
    ("crosses or touches itself", lambda: Polygon([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)])),
    ("crosses or touches itself", lambda: Polygon([(0, 0), (1, 1), (2, 2)])),
    ("no area", lambda: Polygon([(0, 0), (1, 0), (2, 0)])),
    ("at least 3 different vertices", lambda: Polygon([(0, 0), (1, 1), (0, 0)])),
    (r"shape \(n, 2\)", lambda: Polygon(np.eye(3))),
    (r"holes\[0\] must have shape", lambda: Polygon(SQUARE, SQUARE / 2)),
    ("holes must be a list", lambda: Polygon(SQUARE, "hole.csv")),
    (r"crosses or touches holes\[0\]", lambda: Polygon(SQUARE, [SQUARE + 0.5])),
    (r"holes\[0\] lies outside", lambda: Polygon(SQUARE, [SQUARE + 5])),
    (r"holes\[1\] lies inside holes\[0\]", lambda: Polygon(SQUARE, [SQUARE / 2, SQUARE / 4])),
    ("nowhere.csv", lambda: Polygon("nowhere.csv")),
    ("function must map points", lambda: within_square("r - 1")),
    ("on the bounding box", lambda: within_square(lambda x: radii(x) - 2.1)),
    ("on the bounding box", lambda: within_square(lambda x: 1 - radii(x))),
    ("negative at none", lambda: within_square(lambda x: radii(x) + 1)),
    ("boundary is nearer", lambda: within_square(lambda x: radii(x) ** 2 - 1)),
    ("boundary is nearer", lambda: within_square(lambda x: 1.01 * (radii(x) - 1))),
    ("returned NaN", lambda: within_square(lambda x: np.sqrt(x[:, 0]))),
    (r"values of shape \(n,\)", lambda: within_square(lambda x: x)),
    ("got d = 2 and d = 3", lambda: Ball(2) | Ball(3)),
    ("only domains", lambda: Ball(2) - 1),
    ("is empty", lambda: Ball(2) - cube(2)),
    ("is empty", lambda: cube(2) - cube(2)),
    ("touch along a face.*overlap", lambda: cube(2) | Box([1, 0.9], [2, 2])),
    ("touch along a face", lambda: cube(1) | Box([1], [2])),
    ("touch along a face", lambda: Annulus(3, 0.5, 1) | Ball(3, 0.5)),
    ("touch along a face", lambda: Ball(2, 3) - (cube(2) - Box([0, 0], [1, 1]))),
]


@pytest.mark.parametrize(("cause", "build"), REFUSALS, ids=[cause for cause, _ in REFUSALS])
def test_refusal_names_the_cause(cause, build):
    with pytest.raises(InputError, match=cause):
        build()


@pytest.mark.parametrize("shift", [0.0, 1e4])
def test_parts_may_touch_in_a_point(shift):
    discs = Ball(2, center=(shift - 1, 0)) | Ball(2, center=(shift + 1, 0))
    squares = Box([shift - 1, -1], [shift, 0]) | Box([shift, 0], [shift + 1, 1])
    for domain in (discs, squares):
        assert domain.contains(np.array([(shift - 0.5, -0.5), (shift, 0)])).tolist() == [True, False]


def test_sampling_gives_up_where_rejection_cannot_work():
    ball = SignedDistance(lambda x: radii(x) - 1, -np.ones(25), np.ones(25))
    with pytest.raises(InputError, match="fills too little"):
        ball.sample_interior(10, np.random.default_rng(0))
