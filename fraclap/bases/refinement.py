"""Enlarges a basis: until it resolves a given function, or where a solution's residual is large."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import Enrichment, Global, Graded, Patch, Stretched
from fraclap.bases.fitting import Fitting
from fraclap.bases.layout import resized
from fraclap.bases.points import spread_points
from fraclap.checks import Array, Field

# Degrees are raised if 90% of the squared residual takes more than this share of the points.
_EVERYWHERE = 0.25
_PATCH_DEGREES = {1: 10, 2: 5, 3: 3}  # Otherwise patches are added, of this degree by number of coordinates.
_COARSEST, _LEVELS = 0.4, 8  # The side of their largest cell, in domain sizes, and the dyadic levels.
_OVERLAP = 1.6  # A patch's radius, over the side of its cell.
_NEGLIGIBLE_SHARE = 0.004  # A cell with less of the squared residual gets no patch.
_MOST_GROWTH = {1: 1.6, 2: 2.5, 3: 2.5}  # Of an enrichment whose degrees are raised.
# For a given function: the points that look for its peaks, the most steps, and the least gain of a step.
_PEAK_POINTS, _FITS, _LEAST_GAIN = 16_384, 8, 4
_STRETCHED_FUNCTIONS = {1: 48, 2: 400, 3: 600}
_NARROW = 0.1  # A peak that is narrower, in half-widths of the domain, gets a stretched enrichment.
_LAYER_DEPTH = 0.05  # In domain sizes. A misfit nearer the boundary counts less, since u has a layer there.


def resolving(basis: Basis, function: Field, aim: float, most: int) -> Basis:
    """Enlarges the basis until it fits the function to the relative error `aim`, or gains little.

    That takes no quadrature, so it is far cheaper than a trial solution.
    """
    pool = spread_points(basis, _PEAK_POINTS, np.random.default_rng(0))

    def misfits(basis: Basis) -> Array:
        fitting = Fitting(basis, np.random.default_rng(0), _interior_weights)
        weights = fitting.fit(fitting.roots * function(fitting.points))
        return _interior_weights(basis, pool) * (values - basis.combined(weights, pool))

    values = function(pool)
    errors = misfits(basis)
    for _ in range(_FITS):
        if np.linalg.norm(errors) <= aim * np.linalg.norm(values):
            break
        room = most - basis.width
        for larger in _candidates(basis, pool, values, errors, room):
            if basis.width < larger.width <= most:
                tried = misfits(larger)
                if _LEAST_GAIN * np.linalg.norm(tried) < np.linalg.norm(errors):
                    basis, errors = larger, tried
                    break
        else:
            break
    return basis


def _interior_weights(basis: Basis, points: Array) -> Array:
    return np.minimum(basis.lengths(points)[0] / _LAYER_DEPTH, 1) ** 4


def _candidates(basis: Basis, points: Array, values: Array, errors: Array, room: int) -> list[Basis]:
    """Lists larger bases: with higher degrees, and with an enrichment for the peak at the largest misfit."""
    main, heights = basis.enrichments[0], np.abs(values - np.median(values))
    assert isinstance(main, Global)
    z = np.array(main(np, basis.coordinates(points), np.ones((1, 1)))[1]).T
    worst = np.argmax(np.abs(errors) * heights**2)
    width = 2 * float(np.linalg.norm(z[heights < heights[worst] / 2] - z[worst], axis=1).min(initial=2))
    found = [raised(basis, room, Stretched), raised(basis, room)]
    if 0 < width < _NARROW:
        peak = Stretched(**vars(main), centre=z[worst].tolist(), widths=[width] * basis.dimensions)
        added = resized(peak, min(_STRETCHED_FUNCTIONS[basis.dimensions], max(room, 1)))
        found.insert(1, Basis(basis.domain, [*basis.enrichments, added], basis.subspace))
    return found


def raised(basis: Basis, count: int, *kinds: type[Global]) -> Basis:
    """Returns the basis with up to `count` more functions, by higher degrees of its smooth enrichments."""
    widths = [
        (span.stop - span.start) * (type(each) in (kinds or (Global, Stretched)))
        for each, span in zip(basis.enrichments, basis.spans, strict=True)
    ]
    growth = min(1 + count / max(sum(widths), 1), _MOST_GROWTH[basis.dimensions])
    enrichments = [
        resized(each, width * growth) if width and isinstance(each, Global) else each
        for each, width in zip(basis.enrichments, widths, strict=True)
    ]
    if basis.dimensions == 1 and not kinds:
        enrichments = [_deeper(each) if isinstance(each, Graded) else each for each in enrichments]
    return Basis(basis.domain, enrichments, basis.subspace)


def _deeper(graded: Graded) -> Graded:
    return replace(graded, degrees=[degree + 1 + degree // 8 for degree in graded.degrees])


def refined(basis: Basis, points: Array, squares: Array, count: int, has_exterior: bool) -> Basis:
    """Returns the basis with up to `count` more functions, given weighted squared residuals at points."""
    shares = np.sort(np.maximum(squares, 0))[::-1].cumsum()
    if np.searchsorted(shares, 0.9 * shares[-1]) > _EVERYWHERE * len(points):
        return raised(basis, count)
    patches = _patches(basis, points, squares, count, has_exterior)
    return Basis(basis.domain, basis.enrichments + patches, basis.subspace)


def _patches(basis: Basis, points: Array, squares: Array, count: int, has_exterior: bool) -> list[Enrichment]:
    """Returns patches on the dyadic cells with the largest squared residual, so parents before children."""
    x, main = basis.coordinates(points).T, basis.enrichments[0]
    assert isinstance(main, Global)
    cells: list[tuple[float, float, list[float]]] = []
    for side in _COARSEST / 2.0 ** np.arange(_LEVELS):
        places, owners, counts = np.unique(
            np.floor(x / side), axis=0, return_inverse=True, return_counts=True
        )
        masses = np.bincount(owners.ravel(), squares)
        # One point says nothing of the scale of its residual.
        for row in np.flatnonzero((masses > _NEGLIGIBLE_SHARE * squares.sum()) & (counts > 2)):
            cells.append((float(masses[row]), float(side), ((places[row] + 0.5) * side).tolist()))
    boundary = KDTree(basis.coordinates(basis.domain.sample_boundary(8192, np.random.default_rng(0))).T)
    patches: list[Enrichment] = []
    for _, side, centre in sorted(cells, reverse=True):
        patch = Patch(centre, _OVERLAP * side, _PATCH_DEGREES[len(centre)], main.power, main.deepest)
        if patch in basis.enrichments:
            continue
        continues_g = has_exterior and boundary.query(centre)[0] < side
        new = [patch, replace(patch, power=0.0)] if continues_g else [patch]
        if (count := count - len(new) * len(patch.orders())) < 0:
            break
        patches += new
    return patches


def finest_degree(basis: Basis) -> float:
    """Returns the degree at which a polynomial on the whole domain varies as fast as the basis can."""
    degrees = [max(each.degrees) for each in basis.enrichments if type(each) is Global]
    degrees += [round(each.degree / each.radius) for each in basis.enrichments if isinstance(each, Patch)]
    peaks = [each for each in basis.enrichments if isinstance(each, Stretched)]
    return float(max(degrees + [max(each.degrees / (each.widths * each.ranges[1])) for each in peaks]))
