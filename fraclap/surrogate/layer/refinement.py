"""Adds units where a trial fit has left a defect."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fraclap.checks import Array
from fraclap.surrogate.layer.charts import Chart, Global, Patch
from fraclap.surrogate.layer.layout import resized
from fraclap.surrogate.layer.units import Layer

# By the number of coordinates.
_DEGREES = {1: 10, 2: 5, 3: 3}
_COARSEST, _LEVELS = 0.4, 8
# A patch's radius, in the sides of its cell.
_OVERLAP = 1.6
# A defect is everywhere if this share of the points is needed to hold most of it.
_EVERYWHERE = 0.25
_NEGLIGIBLE_SHARE = 0.004


def refined(layer: Layer, points: Array, squares: Array, units: int, has_exterior: bool) -> Layer:
    """Returns the layer with up to `units` more. `squares` are the weighted defects at the points."""
    shares = np.sort(np.maximum(squares, 0))[::-1].cumsum()
    if np.searchsorted(shares, 0.9 * shares[-1]) > _EVERYWHERE * len(points):
        widths = [span.stop - span.start for span in layer.spans]
        wide = sum(width for chart, width in zip(layer.charts, widths, strict=True) if type(chart) is Global)
        charts = [
            resized(chart, width * min(1 + units / wide, 2.5)) if type(chart) is Global else chart
            for chart, width in zip(layer.charts, widths, strict=True)
        ]
    else:
        charts = layer.charts + _patches(layer, points, squares, units, has_exterior)
    return Layer(layer.domain, charts, layer.basis)


def _patches(layer: Layer, points: Array, squares: Array, units: int, has_exterior: bool) -> list[Chart]:
    """Takes the cells of ever finer grids that hold the most defect. So a cell comes after its parent."""
    x, main = layer.coordinates(points).T, layer.charts[0]
    assert isinstance(main, Global)
    cells: list[tuple[float, float, list[float]]] = []
    for side in _COARSEST / 2.0 ** np.arange(_LEVELS):
        places, owners, counts = np.unique(
            np.floor(x / side), axis=0, return_inverse=True, return_counts=True
        )
        masses = np.bincount(owners.ravel(), squares)
        # One point says nothing of the scale of its defect.
        for row in np.flatnonzero((masses > _NEGLIGIBLE_SHARE * squares.sum()) & (counts > 2)):
            cells.append((float(masses[row]), float(side), ((places[row] + 0.5) * side).tolist()))
    boundary = KDTree(layer.coordinates(layer.domain.sample_boundary(8192, np.random.default_rng(0))).T)
    patches: list[Chart] = []
    for _, side, centre in sorted(cells, reverse=True):
        patch = Patch(centre, _OVERLAP * side, _DEGREES[len(centre)], main.power, main.deepest)
        if patch in layer.charts:
            continue
        continues_g = has_exterior and boundary.query(centre)[0] < side
        new = [patch, replace(patch, power=0.0)] if continues_g else [patch]
        if (units := units - len(new) * len(patch.orders())) < 0:
            break
        patches += new
    return patches
