"""Chooses the first basis, from the shape of the domain and the singularities of the data."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fraclap.analysis.boundary_exponents import boundary_breaks, boundary_exponents, layer_width
from fraclap.analysis.potential_poles import smoothing_order
from fraclap.bases.basis import Basis
from fraclap.bases.enrichments import (
    Creased,
    Enrichment,
    Global,
    Graded,
    Interface,
    Junction,
    Layered,
    Polar,
    quadric_level,
)
from fraclap.bases.points import spread_points
from fraclap.bases.singularities import Singularities
from fraclap.bases.solids import network_enrichments, vertex_enrichments
from fraclap.checks import Array
from fraclap.geometry.corners import Corner, corners_of
from fraclap.geometry.creases import has_creases
from fraclap.geometry.domain import Domain
from fraclap.geometry.inscribed_balls import distance_gradient, unit_vectors
from fraclap.geometry.levels import has_kinks, has_smooth_depth, smooth_depth
from fraclap.operators.operator import Operator
from fraclap.operators.quadrature import PotentialPole
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, lacks_exit_law, leading_order

# Sizes of the first basis. Larger ones lower the error, and the solve costs the cube of their sum.
_GLOBAL_FUNCTIONS = {1: 48, 2: 640, 3: 1400}  # In the main enrichment, by the number of coordinates.
_NETWORK_SHARE = 0.15  # Of those, in a network of thin parts, where they resolve only the data.
_CORNER_FUNCTIONS, _CORNER_AIM = 2200, 2.5e-4  # The most for all corners, and the error aimed at there.
# By the number of coordinates: the functions along a boundary layer, and the degree across it.
_LAYERED, _LAYER_ROOT = {1: (4, 24), 2: (45, 15), 3: (35, 11)}, 0.3
# The same with a drift or diffusion, whose u has a series of powers of the depth at the boundary.
_GRADED, _GRADED_ROOT = {1: (4, 28), 2: (66, 11), 3: (35, 11)}, 0.25
# In domain sizes: a layer that counts as thin, and the thinnest. So many decades double the degree across it.
_THIN, _THINNEST, _DECADES = 0.1, 1e-7, 5
_MODES_AN_ORDER = 1.5  # There, a corner's further share of Fourier modes, for each order above 1.
_BREAK_DEGREES = (10, 14)  # Where u jumps along the boundary: in the root of ρ, and in the angle.
_CREASE_DEGREES = (4, 4, 4, 3, 6)  # In three coordinates, depth / ρ and the root of ρ.
# By the number of coordinates, for a jump of the data: its functions, and those of its layers as above.
_INTERFACE_FUNCTIONS, _INTERFACE_LAYERS = {1: 16, 2: 120, 3: 220}, {1: (3, 16), 2: (15, 10), 3: (20, 7)}
_JUNCTION_DEGREES, _JUNCTION_RADIUS = (10, 5), 1.0  # In the root of ρ and the angle; in domain sizes.
_HORIZON_FUNCTIONS, _SMOOTH = 12, 5  # For a kink at a horizon from the boundary, if its power is lower.
# By the number of coordinates, for a pole of c: the polynomials in x, and the degree in a root of r.
_CUSP, _CUSP_ROOT = {1: (3, 20), 2: (21, 14), 3: (20, 12)}, 0.35
_NEAR_POWER = 3e-3  # Powers of the depth closer than this count as the same.


def first_basis(
    problem: Problem,
    subspace: Array | None,
    growth: float,
    most: int,
    stiffness: float | None = None,
    singularities: Singularities = Singularities(),  # noqa: B008  (it is frozen)
) -> Basis:
    """Returns a basis of `growth` times the default size, or of about `most` functions if that is less.

    A varying g adds functions that do not vanish on the boundary. A `stiffness`, c times the mean exit time,
    adds functions for the thin boundary layers of a potential or of early times.
    """
    domain, operator, has_exterior = problem.domain, problem.operator, not isinstance(problem.g, Constant)
    exponent, order = float(boundary_exponents(problem).min()), leading_order(problem)
    is_pointwise = lacks_exit_law(problem)
    # Differences at points would miss that a kink of the depth is a source. Equations then impose g.
    if is_flat := order == 2 and not has_smooth_depth(domain):
        exponent = 0.0
    corners = corners_of(domain) if subspace is None else []
    breaks = boundary_breaks(problem, corners) if is_pointwise and subspace is None else []
    is_network = bool(domain._shape_variables) and subspace is None and exponent > 0
    frame = _frame(Basis(domain, [], subspace), corners)
    shares = {exponent: 1.0}
    if has_exterior:
        shares[0.0] = 1.4
    if not (domain.is_its_inscribed_ball or is_flat):
        # Where depth has a kink, so has u / depth^(α/2). Depth times a smooth function can follow it.
        shares[1 + exponent] = 1.0 if has_kinks(domain) else 0.15
    if exponent * is_pointwise < (power := order - singularities.boundary_order) < order:
        # Where the two powers coincide u has a logarithm, which is the limit of a difference of powers.
        powers = (
            [power]
            if abs(power - exponent) > _NEAR_POWER
            else [exponent + step for step in (-_NEAR_POWER, _NEAR_POWER)]
        )
        shares |= dict.fromkeys(powers, 0.5)

    # Derivatives magnify the error in a corner's angular profile.
    modes = 1 + _MODES_AN_ORDER * max(order - 1, 0) * is_pointwise

    width = layer_width(problem) if is_pointwise else 1.0
    # Without jumps or layers, u is smooth up to the boundary.
    is_smooth = operator.is_local and width > _THIN and not (problem.time or stiffness)

    def basis(scale: float) -> Basis:
        count = scale * _GLOBAL_FUNCTIONS[len(frame.degrees)] * (_NETWORK_SHARE if is_network else 1)
        enrichments: list[Enrichment] = [
            resized(replace(frame, power=power), share * count) for power, share in shares.items()
        ]
        if subspace is None and has_creases(domain) and not is_flat:
            degrees = [round(degree * scale**0.2) for degree in _CREASE_DEGREES]
            enrichments.append(Creased(frame.maps, frame.shifts, degrees, 2, exponent, frame.deepest))
            enrichments += vertex_enrichments(domain, exponent, scale) if domain._has_few_faces else []
        if is_network:
            enrichments += network_enrichments(domain, replace(frame, power=exponent), scale)
        if is_pointwise and not (is_flat or is_smooth):
            enrichments.append(_graded_enrichment(replace(frame, power=exponent), scale, width))
        elif stiffness is not None and not is_pointwise:
            enrichments.append(_boundary_layer_enrichment(frame, operator, scale, stiffness))
        enrichments += [_break_enrichment(domain, each, scale) for each in breaks]
        enrichments += _horizon_enrichments(problem, replace(frame, power=exponent), subspace, scale)
        # Layers could form the kink of a source on an interface, which no residual at a point would show.
        has_layers = stiffness is not None and not is_pointwise
        enrichments += _jump_enrichments(frame, problem, exponent, singularities, scale, has_layers)
        enrichments += [
            _cusp_enrichment(problem, replace(frame, power=exponent), subspace, each, scale)
            for each in singularities.poles
        ]
        return Basis(
            domain, enrichments + _corner_enrichments(domain, corners, exponent, scale, modes), subspace
        )

    wanted = basis(growth)
    while wanted.width > most and growth > 1e-3:
        growth *= min(most / wanted.width, 0.9)
        wanted = basis(growth)
    return wanted


def resized(enrichment: Global, count: float) -> Global:
    """Returns the enrichment with at most `count` functions. A longer axis gets a higher degree."""
    shares = np.linalg.norm(enrichment.maps, axis=1) ** -0.4
    shares = np.maximum(shares, shares.max() / 8)

    def of_degree(degree: float) -> Global:
        return replace(enrichment, degrees=(degree * shares / shares.max()).astype(int).tolist())

    highest = 4 * count ** (1 / len(shares)) * (shares.max() / shares.min()) ** 0.7
    return of_degree(_largest(lambda degree: len(of_degree(degree).orders()) <= count, 0, highest))


def _boundary_layer_enrichment(frame: Global, operator: Operator, scale: float, stiffness: float) -> Layered:
    count, degree = _LAYERED[len(frame.degrees)]
    # A root that has depth^(α/2) among its powers.
    root = operator.boundary_exponent / math.ceil(operator.boundary_exponent / _LAYER_ROOT)
    # In that root, the boundary layer is stiffness^(−root/α) wide, and degree n resolves a width n^−2.
    degree *= np.clip(0.55 * stiffness ** (root / operator.order / 2), 1, 2.5)
    degrees = [*resized(frame, max(scale**0.7 * count, 1)).degrees, round(degree * scale**0.3)]
    return Layered(frame.maps, frame.shifts, degrees, frame.norm, root, frame.deepest)


def _graded_enrichment(frame: Global, scale: float, width: float) -> Graded:
    """Returns the enrichment for the boundary with a drift or diffusion, which has a layer of that width."""
    (count, degree), width = _GRADED[len(frame.degrees)], max(width, _THINNEST)
    more = 1 - math.log10(width) / _DECADES
    wide = resized(frame, max(scale**0.7 * count, 1))
    wide = replace(wide, degrees=[*wide.degrees, round(degree * more * scale**0.3)])
    graded = Graded(**vars(wide), root=_GRADED_ROOT)
    return replace(graded, width=width) if width < _THIN else graded


def _break_enrichment(domain: Domain, corner: Corner, scale: float) -> Polar:
    """Returns the enrichment for a point of the boundary at which u depends on the angle."""
    centre = (corner.location - domain.midpoint) / domain.size
    degrees = [int(degree * scale**0.4) for degree in _BREAK_DEGREES]
    return Polar(centre.tolist(), _JUNCTION_RADIUS, corner.heading, _warp(corner.opening), degrees, 0, 0)


def _jump_enrichments(
    frame: Global,
    problem: Problem,
    exponent: float,
    singularities: Singularities,
    scale: float,
    has_layers: bool,
) -> list[Enrichment]:
    """Returns the enrichments for jumps of the data. At a distance ℓ from one, u varies as sign(ℓ) |ℓ|^α."""
    k = len(frame.degrees)
    scale /= math.sqrt(max(len(singularities.quadrics), 1))
    orders = [float(leading_order(problem, each)) for each in singularities.orders]
    found: list[Enrichment] = []
    for quadric, order in zip(singularities.quadrics, orders, strict=True):
        kinds = [(_INTERFACE_FUNCTIONS[k], 0, order, True)]
        if has_layers:
            root = order / math.ceil(order / _LAYER_ROOT)
            count, degree = _INTERFACE_LAYERS[k]
            kinds += [(count, round(degree * scale**0.3), root, is_odd) for is_odd in (True, False)]
        for count, degree, root, is_odd in kinds:
            wide = resized(replace(frame, power=exponent), max(scale**0.7 * count, 1))
            wide = replace(wide, degrees=[*wide.degrees, degree])
            found.append(Interface(**vars(wide), quadric=quadric, root=root, is_odd=is_odd))
    degrees = [round(degree * scale**0.4) for degree in _JUNCTION_DEGREES]
    for centre, heading, quadrics in singularities.junctions:
        # On the boundary the domain's wedge is half a turn.
        warp, cusp = (0.0, 0.0) if heading is None else (_warp(math.pi), exponent)
        polar = Polar(centre, _JUNCTION_RADIUS, heading or 0.0, warp, degrees, exponent, cusp)
        roots = [(each, orders[singularities.quadrics.index(each)]) for each in quadrics]
        found += [polar, *(Junction(**vars(polar), quadric=each, root=root) for each, root in roots)]
    return found


def _cusp_enrichment(
    problem: Problem, frame: Global, subspace: Array | None, pole: PotentialPole, scale: float
) -> Interface:
    """Returns the enrichment for a pole r^−s of c, near which u is a series in r^(α − s) and r^α."""
    domain, (count, degree) = problem.domain, _CUSP[len(frame.degrees)]
    # A root that has r^(α − s) among its powers.
    power = smoothing_order(problem, pole) - pole.order
    root = power / math.ceil(power / _CUSP_ROOT) if power > 0 else _CUSP_ROOT
    if power > 0 and lacks_exit_law(problem):
        # Lower powers could form the field of a source at the pole, which no residual at a point would show.
        root = power
    coordinates = Basis(domain, [], subspace).coordinates
    centre = coordinates(pole.location[None])[:, 0]
    level = np.diag([centre @ centre, *np.ones(len(centre))])
    level[0, 1:] = -2 * centre
    if subspace is not None:
        # The last coordinate is a square already, and vanishes at the pole.
        level[0, -1], level[-1, -1] = 1, 0
    edge = coordinates(domain.sample_boundary(1024, np.random.default_rng(0)))
    level /= 1.01 * quadric_level(level.tolist(), edge).max()
    wide = resized(frame, max(scale**0.7 * count, 1))
    wide = replace(wide, degrees=[*wide.degrees, round(degree * scale**0.3)])
    return Interface(**vars(wide), quadric=level.tolist(), root=root / 2, is_odd=False)


def _horizon_enrichments(
    problem: Problem, frame: Global, subspace: Array | None, scale: float
) -> list[Enrichment]:
    """Returns, in one coordinate, enrichments for the kinks of u at one or two horizons from the boundary.

    A jump or a kink of the kernel at that length carries a singularity so far. A jump raises its power by
    α + (d + 1)/2, and a kink by one more.
    """
    domain, operator, found = problem.domain, problem.operator, list[Enrichment]()
    if len(frame.degrees) > 1 or not operator.kinks:
        return found
    edge = domain.sample_boundary(32, np.random.default_rng(0))
    inwards = -unit_vectors(distance_gradient(domain, edge, domain.signed_distance(edge)))
    wide = resized(frame, max(scale * _HORIZON_FUNCTIONS, 1))
    wide = replace(wide, degrees=[*wide.degrees, 0])
    for count, horizon in itertools.product((1, 2), operator.kinks):
        power = frame.power + count * (leading_order(problem) + (domain.d + 1) / 2)
        points = edge + count * horizon * inwards
        points = points[(domain.signed_distance(points) < -1e-6 * domain.size) & (power < _SMOOTH)]
        for place in np.unique(Basis(domain, [], subspace).coordinates(points).round(9)).tolist():
            level = [[-place / 2, 0.5], [0.0, 0.0]]
            found += [Interface(**vars(wide), quadric=level, root=power, is_odd=odd) for odd in (True, False)]
    return found


def _warp(opening: float) -> float:
    """Returns the `warp` of a `Polar` enrichment that spreads a wedge over most of a turn."""
    half = opening / 2
    spread = math.tan(np.clip(half, 0.7 * math.pi, 0.8 * math.pi) / 2) / math.tan(half / 2)
    return (spread**2 - 1) / (spread**2 + 1)


def _frame(empty: Basis, corners: list[Corner]) -> Global:
    """Returns an enrichment of degree 0 on a bounding box, along the principal axes if much smaller."""
    domain, rng = empty.domain, np.random.default_rng(0)
    inside = spread_points(empty, 4096, rng)
    places = [inside, domain.sample_boundary(4096, rng), *(corner.location for corner in corners)]
    x = empty.coordinates(np.vstack(places))
    own_axes = np.linalg.eigh(np.atleast_2d(np.cov(x[:, : len(inside)])))[1].T
    axes = np.eye(len(x))
    if np.prod(np.ptp(own_axes @ x, axis=1)) < 0.7 * np.prod(np.ptp(x, axis=1)):
        axes = own_axes
    low, high = (axes @ x).min(axis=1), (axes @ x).max(axis=1)
    halves = 1.002 * (high - low) / 2
    is_round = domain.is_round
    return Global(
        maps=(axes / halves[:, None]).tolist(),
        shifts=((low + high) / 2 / halves).tolist(),
        degrees=[0] * len(x),
        norm=1 if is_round else 2,
        power=0,
        deepest=float(smooth_depth(domain, inside).max() / domain.size),
    )


def _corner_enrichments(
    domain: Domain, corners: list[Corner], exponent: float, scale: float, modes: float
) -> list[Enrichment]:
    """Returns the corners' enrichments, of degrees in proportion to the digits that each would cost.

    `modes` multiplies their Fourier modes.
    """
    if not corners:
        return []
    centres = (np.array([corner.location for corner in corners]) - domain.midpoint) / domain.size
    radii = np.minimum(2 * KDTree(centres).query(centres, 3)[0][:, -1], 2)

    def enrichments(aimed_digits: float) -> list[Enrichment]:
        found: list[Enrichment] = []
        for corner, centre, radius in zip(corners, centres, radii, strict=True):
            is_inner = corner.opening == 2 * math.pi
            turn = 0.5 if is_inner else max(abs(corner.opening / math.pi - 1) * 2, 1e-3)
            digits = (aimed_digits + math.log10(min(turn, 1) * radius)) * max(
                corner.opening / math.pi, 1
            ) ** 0.8
            if digits > 0.5:
                warp, cusp = (0.0, 0) if is_inner else (_warp(corner.opening), exponent)
                degrees = [round(2.8 * digits), round(1.1 * modes * digits)]
                found.append(
                    Polar(centre.tolist(), float(radius), corner.heading, warp, degrees, exponent, cusp)
                )
        return found

    def fits(aimed_digits: float) -> bool:
        return (
            sum(len(enrichment.orders()) for enrichment in enrichments(aimed_digits))
            <= scale * _CORNER_FUNCTIONS
        )

    return enrichments(_largest(fits, 0, -math.log10(_CORNER_AIM) * math.sqrt(scale)))


def _largest(is_allowed: Callable[[float], bool], low: float, high: float) -> float:
    if is_allowed(high):
        return high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if is_allowed(middle) else (low, middle)
    return low
