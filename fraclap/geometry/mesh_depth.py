"""A mesh's smooth depth, at a cost that does not grow with its triangles.

As `Mesh.boundary_factor`, it is (∬ |x − y|⁻⁴ dS / π)^(−1/2), but with ε² added to |x − y|². That integral is
smooth enough for a grid. What ε takes away is put back as for a plane, from the true distance h.
"""

import threading
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from fraclap.checks import Array
from fraclap.geometry.shapes.mesh import Mesh

_CELLS, _MARGIN = 600_000, 3
# In cells.
_SOFTNESS = 1.5
# The steps of a sequence that fills a square evenly.
_STEPS = np.array([0.7548776662466927, 0.5698402909980532])

_GRIDS: WeakKeyDictionary[Mesh, tuple[float, Array]] = WeakKeyDictionary()
_LOCK = threading.Lock()


def mesh_depth(mesh: Mesh, points: Array) -> Array:
    with _LOCK:
        if mesh not in _GRIDS:
            _GRIDS[mesh] = _tabulated(mesh)
    cell, spline = _GRIDS[mesh]
    places = ((points - mesh.lower) / cell + _MARGIN).T
    soft = ndimage.map_coordinates(spline, places, prefilter=False, mode="nearest") ** -2.0
    squares = (mesh._distance(points) / cell) ** 2
    return cell * np.sqrt(squares / (soft * squares + _SOFTNESS**2 / (squares + _SOFTNESS**2)))


def _tabulated(mesh: Mesh) -> tuple[float, Array]:
    """Returns the side of a cell, and a cubic spline of the softened integral's power −1/2, in cells."""
    from scipy import signal

    cell = max(float(np.prod(mesh.upper - mesh.lower) / _CELLS) ** (1 / 3), mesh.size / 400)
    shape = np.ceil((mesh.upper - mesh.lower) / cell).astype(int) + 2 * _MARGIN + 1
    corners = (mesh._surface.corners + (mesh.midpoint - mesh.lower)) / cell + _MARGIN
    areas, sides = mesh._surface.areas / cell**2, corners[:, 1:] - corners[:, :1]
    counts = np.ceil(16 * areas + 4 * np.linalg.norm(sides, axis=2).max(axis=1)).astype(int)
    faces = np.repeat(np.arange(len(counts)), counts)
    shares = np.arange(len(faces))[:, None] * _STEPS % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    whole, part = np.divmod(corners[faces, 0] + np.einsum("ik,ikj->ij", shares, sides[faces]), 1)
    area = np.zeros(shape.prod())
    for offset in np.ndindex(2, 2, 2):
        nodes = np.ravel_multi_index(tuple((whole.astype(int) + offset).T), shape)
        area += np.bincount(
            nodes, (areas / counts)[faces] * np.abs(1 - part - offset).prod(axis=1), len(area)
        )
    x, y, z = np.meshgrid(*(np.arange(1 - n, n) ** 2 for n in shape), indexing="ij", sparse=True)
    integral = signal.fftconvolve(area.reshape(shape), (x + y + z + _SOFTNESS**2) ** -2 / np.pi, "same")
    # Sharing the area among eight nodes has blurred it by this much.
    integral -= ndimage.laplace(integral) / 12
    return cell, ndimage.spline_filter(integral**-0.5, mode="nearest")
