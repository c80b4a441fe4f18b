"""One small domain of every kind. `EVERY_DOMAIN[name]()` is of size about 1, and is scaled and moved by
`EVERY_DOMAIN[name](scale, shift)`.
"""

from functools import partial

import numpy as np
from trimesh.remesh import subdivide

from fraclap.geometry.shapes.annulus import Annulus
from fraclap.geometry.shapes.ball import Ball
from fraclap.geometry.shapes.box import Box
from fraclap.geometry.shapes.ellipsoid import Ellipsoid
from fraclap.geometry.shapes.mesh import Mesh
from fraclap.geometry.shapes.polygon import Polygon
from fraclap.geometry.shapes.polytope import Polytope
from fraclap.geometry.shapes.signed_distance import SignedDistance
from fraclap.geometry.shapes.tubes import Tubes

LSHAPE = np.array([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)], dtype=float)


def turned(points, angle=0.4):
    """Rotates about every pair of neighbouring axes, so that no face has exact coordinates."""
    points = np.array(points, dtype=float)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    for axis in range(points.shape[1] - 1):
        points[:, axis : axis + 2] = points[:, axis : axis + 2] @ rotation
    return points


def prism(outline, half_height):
    """Vertices and faces over an outline that its first vertex sees all of."""
    n = len(outline)
    vertices = np.array([(*corner, z) for z in (-half_height, half_height) for corner in outline])
    caps = [(base, base + k, base + k + 1) for base in (0, n) for k in range(1, n - 1)]
    walls = [
        face for k in range(n) for face in [(k, (k + 1) % n, k + n), ((k + 1) % n, (k + 1) % n + n, k + n)]
    ]
    return vertices, np.array(caps + walls)


def ball(scale=1.0, shift=0.0):
    return Ball(3, scale, shift)


def box(scale=1.0, shift=0.0):
    return Box(shift - scale * np.array([1, 0.5, 0.7]), shift + scale * np.array([1, 0.8, 0.6]))


def ellipsoid(scale=1.0, shift=0.0):
    return Ellipsoid(scale * np.array([1, 0.5, 0.8]), shift)


def annulus(scale=1.0, shift=0.0):
    return Annulus(2, 0.4 * scale, scale, shift)


def polytope(scale=1.0, shift=0.0):
    A = turned([*np.eye(3), *-np.eye(3), (1, 1, 1), (-2, 1, 0)])
    return Polytope(A, scale * np.array([1, 0.7, 0.8, 0.9, 0.6, 0.7, 1, 1.5]) + shift * A.sum(axis=1))


def polygon(scale=1.0, shift=0.0):
    hole = [(-0.6, -0.6), (-0.2, -0.5), (-0.5, -0.1)]
    return Polygon(shift + scale * turned(LSHAPE), [shift + scale * turned(hole)])


def mesh(scale=1.0, shift=0.0):
    vertices, faces = prism(LSHAPE, 0.6)
    return Mesh.from_arguments({"vertices": shift + scale * turned(vertices), "faces": faces})


def rounded_mesh():
    """`mesh` with 16 times the triangles, in single precision, so that its faces are not quite flat."""
    vertices, faces = prism(LSHAPE, 0.6)
    for _ in range(2):
        vertices, faces = subdivide(vertices, faces)
    return Mesh.from_arguments({"vertices": turned(vertices).astype(np.float32), "faces": faces})


def torus_distance(points, scale=1.0, shift=0.0):
    x, y, z = (points - shift).T
    return np.hypot(np.hypot(x, y) - 0.6 * scale, z) - 0.4 * scale


def signed_distance(scale=1.0, shift=0.0):
    reach = scale * np.array([1.1, 1.1, 0.5])
    return SignedDistance(partial(torus_distance, scale=scale, shift=shift), shift - reach, shift + reach)


def tubes(scale=1.0, shift=0.0):
    ends = turned([(-0.7, 0, 0), (0.7, 0.5, 0), (0.5, -0.6, 0.3)])
    return Tubes(shift + scale * np.stack([0 * ends, ends], axis=1), scale * np.array([0.45, 0.35, 0.3]))


def union(scale=1.0, shift=0.0):
    slab = Box(shift + scale * np.array([-1, -0.4]), shift + scale * np.array([0.3, 0.4]))
    return slab | Ball(2, 0.6 * scale, shift + scale * np.array([0.4, 0]))


def difference(scale=1.0, shift=0.0):
    square = Box([shift - scale] * 2, [shift + scale] * 2)
    return square - Ball(2, 0.5 * scale, shift + scale * np.array([0.7, 0.2]))


def intersection(scale=1.0, shift=0.0):
    slab = Box(shift + scale * np.array([-0.5, -2]), shift + scale * np.array([2, 0.8]))
    return Ball(2, scale, shift) & slab


EVERY_DOMAIN = {
    build.__name__: build
    for build in (
        ball,
        box,
        ellipsoid,
        annulus,
        polytope,
        polygon,
        mesh,
        signed_distance,
        tubes,
        union,
        difference,
        intersection,
    )
}
