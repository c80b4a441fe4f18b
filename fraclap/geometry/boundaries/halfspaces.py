"""The centre and the bounding box of {x: normals · x < offsets}, for unit normals."""

import numpy as np

from fraclap.checks import Array
from fraclap.errors import InputError

_REFINEMENTS = 12
_NEWTON_STEPS = 100
# A tight box takes 2d linear programmes.
_TIGHT_BOX_DIMENSION = 20


def analytic_centre(normals: Array, offsets: Array) -> Array:
    """Maximises the product of the distances to the faces, which is possible only in a bounded polytope."""
    centre = _inner_point(normals, offsets)
    slacks, (m, d) = offsets - normals @ centre, normals.shape
    if m > d and np.linalg.matrix_rank(normals) == d:
        for _ in range(_NEWTON_STEPS):
            scaled = normals / slacks[:, None]
            try:
                orthonormal, triangular = np.linalg.qr(scaled)
                step = -np.linalg.solve(triangular, orthonormal.sum(axis=0))
            except np.linalg.LinAlgError:
                break
            shrinkage = scaled @ step
            if np.linalg.norm(orthonormal.sum(axis=0)) < 1e-5:
                return centre + step
            if not shrinkage.max() > 1e-14 * np.abs(shrinkage).max():
                break
            lengths = np.append(0.95 / shrinkage.max() * 0.5 ** np.arange(30), min(1, 0.5 / shrinkage.max()))
            length = lengths[np.argmax(np.log1p(-lengths[:, None] * shrinkage).sum(axis=1))]
            centre, slacks = centre + length * step, slacks * (1 - length * shrinkage)
    raise InputError("the polytope Ax < b is unbounded: add faces that close it on every side")


def extent(normals: Array, slacks: Array) -> tuple[Array, Array]:
    """Returns a bounding box about the analytic centre, at which the faces are `slacks` away."""
    d = normals.shape[1]
    # In y = triangular @ x the polytope is round, which keeps a thin one accurate.
    faces, triangular = np.linalg.qr(normals / slacks[:, None])
    axes = np.linalg.inv(triangular)
    axes = np.concatenate([axes, -axes])
    # The faces sum to zero, so each axis is a combination of them with weights ≥ 0, whose sum bounds that
    # coordinate. The bound is tight for a simplex. The last term covers what the centre is off by.
    weights = axes @ faces.T
    reach = (weights - weights.min(axis=1, keepdims=True)).sum(axis=1)
    reach *= 1 + 2 * len(faces) * np.linalg.norm(faces.sum(axis=0))
    for face, axis in np.argwhere((normals != 0) & (np.count_nonzero(normals, axis=1) == 1)[:, None]):
        side = axis if normals[face, axis] > 0 else d + axis
        reach[side] = min(reach[side], slacks[face])
    if d <= _TIGHT_BOX_DIMENSION and len(faces) > d + 1:
        from scipy.optimize import linprog

        for side, length in enumerate(np.linalg.norm(axes, axis=1)):
            result = linprog(-axes[side] / length, faces, np.ones(len(faces)), bounds=(None, None))
            if result.success:
                reach[side] = min(reach[side], -result.fun * length * (1 + 1e-6))
    return -reach[d:], reach[:d]


def _inner_point(normals: Array, offsets: Array) -> Array:
    """Finds a point inside, by rounds of linear programming.

    The solver's tolerances are absolute, so each round is scaled to what the last one left wrong.
    """
    from scipy.optimize import linprog

    m, d = normals.shape
    point = np.zeros(d)
    if offsets.min() > 1e-3 * np.abs(offsets).max():
        return point
    scale = np.abs(offsets).max() or 1.0
    for _ in range(_REFINEMENTS):
        slacks = offsets - normals @ point
        result = linprog(
            np.append(np.zeros(d), -1),
            np.column_stack([normals, np.ones(m)]),
            np.minimum(slacks / scale, 1e9),
            bounds=[(None, None)] * d + [(None, 1)],
        )
        if not result.success:
            break
        point = point + scale * result.x[:d]
        depth = (offsets - normals @ point).min()
        if depth > 1e-5 * scale:
            return point
        if result.x[d] < -1e-3:
            break
        scale = max(abs(depth), 1e-4 * scale)
    raise InputError("the polytope is empty: no point satisfies Ax < b in every row")
