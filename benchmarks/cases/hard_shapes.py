"""Domains such as users bring: with many vertices, thin, pierced, joined, or known only by a distance."""

from collections.abc import Callable

import numpy as np

import fraclap as fl
from fraclap.checks import Array


def meshed_tube(sections: int = 40, subdivisions: int = 2) -> fl.Domain:
    """Returns a hollow cylinder with sharp rims, by default of 5,120 triangles."""
    import trimesh

    mesh = trimesh.creation.annulus(0.4, 1, 0.8, sections=sections)
    for _ in range(subdivisions):
        mesh = mesh.subdivide()
    return fl.Mesh.from_arguments({"vertices": np.array(mesh.vertices), "faces": np.array(mesh.faces)})


def meshed_prism(outline: fl.Domain, height: float, subdivisions: int = 3) -> fl.Domain:
    """Returns a prism over a polygon, with each of its triangles cut into 4^`subdivisions`."""
    from manifold3d import CrossSection

    mesh = CrossSection([outline._exact_polygon.vertices]).extrude(height).refine(2**subdivisions).to_mesh64()
    return fl.Mesh.from_arguments({"vertices": mesh.vert_properties, "faces": mesh.tri_verts.astype(int)})


def vessel_tree(count: int = 55, d: int = 3) -> fl.Domain:
    """Returns tubes of radius 0.02 that fork again and again, at random angles, into shorter ones."""
    rng, tips = np.random.default_rng(0), [(np.zeros(d), 0.4 * np.eye(d)[-1])]
    for start, step in (tips[k] for k in range(count // 2)):
        side = rng.standard_normal(d)
        side -= step * (side @ step) / (step @ step)
        side *= np.linalg.norm(step) / np.linalg.norm(side)
        for sign in (1, -1):
            angle, share = rng.uniform(0.35, 0.9), rng.uniform(0.7, 0.9)
            tips.append((start + step, share * (np.cos(angle) * step + sign * np.sin(angle) * side)))
    return fl.Tubes([(start, start + step) for start, step in tips[:count]], 0.02)


def vessel_network(count: int = 55) -> fl.Domain:
    """Returns tubes of radius 0.02 that join the nearest pairs of 32 random points of the unit cube."""
    points = np.random.default_rng(0).random((32, 3))
    pairs = points[np.transpose(np.triu_indices(len(points), 1))]
    return fl.Tubes(pairs[np.argsort(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1))[:count]], 0.02)


def crossing_tubes(count: int = 55, d: int = 3) -> fl.Domain:
    """Returns tubes of radius 0.02 between random points of the unit cube."""
    return fl.Tubes(np.random.default_rng(0).random((count, 2, d)), 0.02)


def _snowflake() -> fl.Domain:
    vertices = np.exp(2j * np.pi * np.arange(3) / 3)
    for _ in range(2):
        thirds = (np.roll(vertices, -1) - vertices) / 3
        vertices = (vertices[:, None] + thirds[:, None] * [0, 1, 1 + np.exp(-1j * np.pi / 3), 2]).ravel()
    return fl.Polygon(np.column_stack([vertices.real, vertices.imag]))


def _around_airfoil() -> fl.Domain:
    """Returns a box without the NACA 0012 profile, of 60 vertices."""
    x = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
    y = 0.6 * (0.2969 * x**0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x))
    profile = np.vstack([np.column_stack([x, y])[:-1], np.column_stack([x, -y])[:0:-1]])
    return fl.Polygon([(-0.5, -0.6), (1.5, -0.6), (1.5, 0.6), (-0.5, 0.6)], [profile])


def _stadium(x: Array) -> Array:
    return np.hypot(np.maximum(np.abs(x[:, 0]) - 0.5, 0), x[:, 1]) - 0.5


HARD_SHAPES: dict[str, Callable[[], fl.Domain]] = {
    "snowflake of 48 vertices": _snowflake,
    "box around an airfoil": _around_airfoil,
    "slanted strip, 33 to 1": lambda: fl.Polygon(
        np.array([(-1, -0.03), (1, -0.03), (1, 0.03), (-1, 0.03)]) @ [[0.8, 0.6], [-0.6, 0.8]]
    ),
    "disc with a pinhole": lambda: fl.Ball(2) - fl.Ball(2, 0.05, [0.3, 0.2]),
    "union of two discs": lambda: fl.Ball(2, 0.6, [-0.4, 0]) | fl.Ball(2, 0.5, [0.5, 0.1]),
    "stadium by its distance": lambda: fl.SignedDistance(_stadium, [-1.01, -0.51], [1.01, 0.51]),
}
