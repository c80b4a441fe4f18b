"""How the closed shells of a mesh lie to each other: apart, nested, or overlapping."""

from importlib.util import find_spec

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import Indices

_PROBES = 256


def outward(points: Array, shell: Indices) -> Indices:
    corners = points[shell]
    return shell if np.linalg.det(corners - corners[0].mean(axis=0)).sum() > 0 else shell[:, ::-1]


def depths_of(points: Array, shells: list[Indices]) -> Indices:
    """Counts for each shell the others that hold all of it."""
    import igl

    lower, upper = _boxes(points, shells)
    depths = np.zeros(len(shells), np.int64)
    for own, shell in enumerate(shells):
        probes = points[shell[:: len(shell) // _PROBES + 1]].mean(axis=1)
        for other in np.flatnonzero((lower <= lower[own]).all(axis=1) & (upper >= upper[own]).all(axis=1)):
            if other != own:
                depths[own] += (
                    igl.winding_number(points, np.ascontiguousarray(shells[other]), probes) > 0.75
                ).all()
    return depths


def merged(points: Array, shells: list[Indices], depths: Indices) -> tuple[Array, Indices] | None:
    """Returns the surface of the solid that the shells make together, or None if it is just theirs."""
    lower, upper = _boxes(points, shells)
    meet = sum(
        ((lower <= high) & (upper >= low)).all(axis=1).sum() for low, high in zip(lower, upper, strict=True)
    )
    if meet == len(shells) or not find_spec("manifold3d"):
        return None
    from manifold3d import Manifold, Mesh64, OpType

    solids, whole = [], Manifold()
    for shell in shells:
        used, faces = np.unique(shell, return_inverse=True)
        solids.append(Manifold(Mesh64(points[used], np.ascontiguousarray(faces.reshape(-1, 3), np.uint64))))
    if any(solid.is_empty() for solid in solids):
        return None
    for depth in range(depths.max() + 1):
        layer = Manifold.batch_boolean([solids[k] for k in np.flatnonzero(depths == depth)], OpType.Add)
        whole = whole - layer if depth % 2 else whole + layer
    if whole.surface_area() > (1 - 1e-10) * sum(solid.surface_area() for solid in solids):
        return None
    surface = whole.to_mesh64()
    return np.array(surface.vert_properties)[:, :3], np.array(surface.tri_verts, np.int64)


def _boxes(points: Array, shells: list[Indices]) -> tuple[Array, Array]:
    corners = [points[shell.ravel()] for shell in shells]
    return np.array([each.min(axis=0) for each in corners]), np.array([each.max(axis=0) for each in corners])
