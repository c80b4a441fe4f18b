"""The polytope's inscribed ball."""

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.kernels import kernel

# Later faces add little to R² − |x − c|², and each costs more than the one before.
_MOST_FACES = 5


@kernel
def centre_shifts(slacks: Array, normals: Array, cosines: Array) -> Array:
    """Returns c − x for points at distances `slacks` (n, m) from faces whose normals have the products
    `cosines`.

    The ball starts centred and grows while R² − |x − c|² does, staying tangent to each face that it meets.
    `basis` is an orthonormal basis of the normals of those faces; `shift` and `velocity`, which is dc/dR, are
    coordinates in it.
    """
    (n, m), d = slacks.shape, normals.shape[1]
    most = min(d, _MOST_FACES)
    shifts = np.zeros((n, d))
    basis, projections = np.empty((most, d)), np.empty((most, m))
    shift, velocity = np.empty(most), np.empty(most)
    gaps, closing = np.empty(m), np.empty(m)
    for i in range(n):
        face = int(np.argmin(slacks[i]))
        radius = slacks[i, face]
        for j in range(m):
            gaps[j], closing[j] = slacks[i, j] - radius, 1.0
        for k in range(most):
            remainder = 1.0
            for earlier in range(k):
                remainder -= projections[earlier, face] ** 2
            if remainder < 1e-10:
                break
            scale = 1 / np.sqrt(remainder)
            _orthogonalise(basis, k, normals[face], projections, face, scale)
            _orthogonalise(projections, k, cosines[face], projections, face, scale)
            shift[k], velocity[k] = 0.0, -closing[face] * scale
            rise, bend = radius, -1.0
            for j in range(k + 1):
                rise -= shift[j] * velocity[j]
                bend += velocity[j] ** 2
            growth, face = (max(rise, 0.0) / bend if bend > 1e-12 else np.inf), -1
            for j in range(m):
                closing[j] += velocity[k] * projections[k, j]
                if closing[j] > 1e-12 and gaps[j] < growth * closing[j]:
                    growth, face = gaps[j] / closing[j], j
            if growth == np.inf:
                break
            radius += growth
            for j in range(m):
                gaps[j] -= growth * closing[j]
            for j in range(k + 1):
                shift[j] += growth * velocity[j]
                for axis in range(d):
                    shifts[i, axis] += growth * velocity[j] * basis[j, axis]
            if face < 0:
                break
    return shifts


@kernel
def _orthogonalise(rows: Array, k: int, new: Array, projections: Array, face: int, scale: float) -> None:
    for j in range(len(new)):
        rows[k, j] = scale * new[j]
    for earlier in range(k):
        weight = scale * projections[earlier, face]
        for j in range(len(new)):
            rows[k, j] -= weight * rows[earlier, j]
