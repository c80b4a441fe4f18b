"""The nodes of a rule along a fan's rays: for the Green function of a ball, and for the exit from it."""

import math

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.geometry.arrays import kernel_array
from fraclap.numerics.elementary import exp, expm1, inlined, kernel, log, log1p
from fraclap.operators.quadrature import Nodes
from fraclap.operators.riesz.fans import Fan, Origins
from fraclap.operators.riesz.kernels import GREEN_NODES_A_UNIT, GREEN_REACH, green_table
from fraclap.operators.steppers import FARTHEST


def green_nodes(origins: Origins, fan: Fan, breaks: Array, alpha: float, margin: float) -> Nodes:
    """Returns a node on each piece of each ray, for integrands that vanish at the origin.

    A row of `breaks` has the distances at which a ray is cut. All nodes lie `margin` inside the ball.
    """
    (d, n), count = origins.x.shape, len(fan.weights)
    starts = np.arange(n + 1) * (count // n)
    ends = np.zeros(count), np.ones(count)
    if breaks.size:
        cuts = np.column_stack([ends[0], np.minimum(breaks / fan.ahead[:, None], 1), ends[1]])
        rays, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        ends, starts = (cuts[rays, places], cuts[rays, places + 1]), np.searchsorted(rays, starts)
        fan = Fan(*(column.take(rays, axis=-1) for column in fan))
    lengths, weights = np.empty((2, starts[-1]))
    _weigh_green(origins, fan, starts, *ends, alpha, margin, green_table(d, alpha), lengths, weights)
    return Nodes(placed(origins.x, fan.directions, lengths, starts), weights, starts)


def exit_nodes(origins: Origins, fan: Fan, cuts: Array, count: int, alpha: float, margin: float) -> Nodes:
    """Returns `count` nodes on each piece of each ray. All lie `margin` beyond the ball.

    A row of `cuts` has a ray's distances, in order. They bound its pieces.
    """
    n, pieces = len(origins.radii), cuts.shape[1] - 1
    cuts = np.maximum(cuts, fan.ahead[:, None])
    tails = _tails(kernel_array(fan.ahead[:, None] / cuts).ravel(), alpha).reshape(cuts.shape)
    rays, places = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    ends = tails[rays, places], tails[rays, places + 1]
    if count > 1 or pieces > 1 or len(rays) < len(cuts):
        rays, ends = np.repeat(rays, count), (np.repeat(ends[0], count), np.repeat(ends[1], count))
        fan = Fan(*(column.take(rays, axis=-1) for column in fan))
        fan.phases[:] = (fan.phases.reshape(-1, count) + np.arange(count)).ravel() / count
    starts = np.searchsorted(rays, np.arange(n + 1) * (len(cuts) // n))
    lengths, weights = np.empty((2, len(rays)))
    _weigh_exits(fan, *ends, np.repeat(origins.radii, np.diff(starts)), alpha, margin, lengths, weights)
    return Nodes(placed(origins.x, fan.directions, lengths, starts), weights / count, starts)


@inlined
def _periodic(v: float) -> tuple[float, float, float]:
    """Maps (0, 1) onto itself, flat at both ends. Returns the image, its complement, and the slope."""
    near, far = v * v * v, (1 - v) * (1 - v) * (1 - v)
    total = 1 / (near + far)
    return near * total, far * total, 3 * (v * (1 - v) * total) ** 2


@kernel
def periodic(places: Array) -> tuple[Array, Array]:
    """Returns the images of places in (0, 1) under a map that is flat at both ends, and its slopes."""
    images, slopes = np.empty(places.shape), np.empty(places.shape)
    for i in range(places.size):
        images.flat[i], _, slopes.flat[i] = _periodic(places.flat[i])
    return images, slopes


@kernel
def _weigh_green(
    origins: Origins,
    fan: Fan,
    starts: Indices,
    lows: Array,
    highs: Array,
    alpha: float,
    margin: float,
    table: Array,
    lengths: Array,
    weights: Array,
) -> None:
    constant = (1 - alpha) * math.log(2) - 2 * math.lgamma(alpha / 2)
    for point in range(len(origins.radii)):
        rays, radius = slice(starts[point], starts[point + 1]), origins.radii[point]
        low, high, count = lows[rays], highs[rays], starts[point + 1] - starts[point]
        logs = np.empty(count)
        ahead = fan.ahead[rays]
        behind = fan.behind[rays]
        phases = fan.phases[rays]
        angular = fan.weights[rays]
        length, weight, ratio = lengths[rays], weights[rays], origins.rooms[point] / radius**2
        for i in range(count):
            share, rest, slope = _periodic(phases[i])
            part = high[i] - low[i]
            share, rest, slope = low[i] + part * share, (1 - high[i]) + part * rest, part * slope
            rho = ahead[i] * share
            other_room = ahead[i] * rest * (rho + behind[i])
            length[i] = rho if other_room > 2 * margin * radius else 0.0
            logs[i] = log(ratio * (other_room / rho) / rho)
            weight[i] = angular[i] * slope * ahead[i] * exp(constant + (alpha - 1) * log(rho))
        for i in range(count):
            place = (min(max(logs[i], -GREEN_REACH), GREEN_REACH) + GREEN_REACH) * GREEN_NODES_A_UNIT
            piece = min(int(place), len(table) - 1)
            t = place - piece
            logs[i] = table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))
        for i in range(count):
            weight[i] *= exp(logs[i])


@kernel
def _tails(ratios: Array, alpha: float) -> Array:
    """Turns σ, the sphere's distance over a point's, into c = (1 − (1 − σ)^(1 − α/2))^(α/2).

    In c, which falls from 1 at the sphere to 0 at infinity, the Poisson kernel is bounded.
    """
    tails = np.empty(len(ratios))
    for i in range(len(ratios)):
        tail = exp(alpha / 2 * log(max(-expm1((1 - alpha / 2) * log1p(-ratios[i])), 1e-300)))
        tails[i] = 0.0 if ratios[i] == 0 else 1.0 if ratios[i] >= 1 else tail
    return tails


@kernel
def _weigh_exits(
    fan: Fan,
    near: Array,
    far: Array,
    radii: Array,
    alpha: float,
    margin: float,
    lengths: Array,
    weights: Array,
) -> None:
    half, rest = alpha / 2, 1 - alpha / 2
    constant = 2 * math.sin(math.pi * half) / (math.pi * half * rest)
    ahead, behind, phases, angular = fan.ahead, fan.behind, fan.phases, fan.weights
    # Several short loops, whose chains the processor can overlap.
    log_roots, stretches = np.empty(len(lengths)), np.empty(len(lengths))
    for i in range(len(lengths)):
        share, _, slope = _periodic(phases[i])
        log_roots[i] = log(far[i] + share * (near[i] - far[i])) / half
        weights[i] = constant * angular[i] * slope * (near[i] - far[i])
    for i in range(len(lengths)):
        root = min(exp(max(log_roots[i], -600.0)), 1.0)
        lengths[i] = -expm1(log1p(-root) / rest)
        stretches[i] = lengths[i] / root
    for i in range(len(lengths)):
        spread = log(behind[i] / (ahead[i] + behind[i] * lengths[i]))
        weights[i] *= exp(half * (spread + log_roots[i]) + (alpha - 1) * log(stretches[i]))
    for i in range(len(lengths)):
        # The step that leaves the ball by the margin, also along a tangent.
        chord, depth = ahead[i] + behind[i], 16 * margin * radii[i]
        least = ahead[i] + depth / (chord + np.sqrt(chord * chord + 2 * depth))
        lengths[i] = min(max(ahead[i] / lengths[i], least), FARTHEST)


@kernel
def placed(x: Array, directions: Array, lengths: Array, starts: Indices) -> Array:
    """Returns the points at those lengths along the rays, as columns."""
    nodes = np.empty(directions.shape)
    for axis in range(len(x)):
        for point in range(len(starts) - 1):
            own = slice(starts[point], starts[point + 1])
            row = nodes[axis, own]
            direction = directions[axis, own]
            length = lengths[own]
            origin = x[axis, point]
            for i in range(len(row)):
                row[i] = origin + length[i] * direction[i]
    return nodes
