"""The rule for a ball's Green function if the integrand has poles: Becke's partition of unity.

The point x and each pole in its ball get a rule about themselves, and a share of the integrand that is
proportional to distance^−4. So each rule meets only the singularity at its own centre.
"""

import math
from collections.abc import Sequence

import numpy as np

from fraclap.checks import Array
from fraclap.geometry.sampling import log_unit_sphere_area
from fraclap.operators.operator import Operator
from fraclap.operators.quadrature import Nodes, PotentialPole
from fraclap.operators.riesz.fans import Fan, Origins
from fraclap.operators.riesz.nodes import periodic, placed
from fraclap.operators.steppers import column_squares


def pole_origins(origins: Origins, pole: PotentialPole) -> Origins:
    """Returns the pole as a point of each origin's ball. Its `rooms` are negative where it lies outside."""
    x = np.repeat(pole.location[:, None], len(origins.radii), axis=1)
    offsets = x - origins.x + origins.offsets
    return Origins(x, offsets, origins.radii, origins.radii**2 - column_squares(offsets))


def graded(fan: Fan, gaps: Array) -> Fan:
    """Returns the fan with nodes that are about even in log r beyond each origin's gap, in radii."""
    # Near the origin, r is about the cube of the phase.
    units = np.repeat(2 * np.cbrt(gaps + 1e-15), len(fan.phases) // len(gaps))
    phases = units * np.expm1(fan.phases * (spans := np.log1p(1 / units)))
    return fan._replace(phases=phases, weights=fan.weights * spans * (phases + units))


def pole_nodes(origins: Origins, pole: PotentialPole, fan: Fan, operator: Operator, margin: float) -> Nodes:
    """Returns a node in each direction of the fan from the pole, for the Green functions of the origins."""
    (d, n), about, (shares, slopes) = origins.x.shape, pole_origins(origins, pole), periodic(fan.phases)
    rays = Nodes(fan.directions, fan.weights, np.arange(n + 1) * (len(shares) // n))
    along = np.einsum("ki,ki->i", rays.spread(about.offsets), rays.x)
    chords = np.sqrt(along**2 + rays.spread(np.abs(about.rooms)))
    # This power of r cancels the pole. Far inside the core, rounding would swamp r.
    power, ahead = min(d - pole.order, 1), chords - along
    r = np.maximum(ahead * shares ** (1 / power), 1e-3 * pole.core)
    volumes = (
        math.exp(log_unit_sphere_area(d)) / power * rays.weights * slopes * ahead**power * r ** (d - power)
    )
    x, radii = placed(about.x, rays.x, r, rays.starts), rays.spread(origins.radii)
    rooms, least = (ahead - r) * (r + chords + along), 2 * margin * radii
    gaps = column_squares(x - rays.spread(origins.x))
    logs = operator.log_green(gaps, rays.spread(origins.rooms), np.maximum(rooms, least), radii)
    return Nodes(x, volumes * np.exp(logs), rays.starts).where(
        (rooms > least) & (rays.spread(about.rooms) > 0)
    )


def partitioned(rules: Sequence[Nodes], centres: Sequence[Origins]) -> Nodes:
    """Joins the rules about the centres, each times its share. A centre outside the ball has none."""

    def shared(own: int, nodes: Nodes) -> Nodes:
        squares = [column_squares(nodes.x - nodes.spread(c.x)) / nodes.spread(c.radii**2) for c in centres]
        heights = (
            nodes.spread(np.array([each.rooms > 0 for each in centres])) / (np.array(squares) + 1e-60) ** 2
        )
        return nodes._replace(weights=nodes.weights * heights[own] / heights.sum(axis=0))

    return Nodes.joined([shared(*each) for each in enumerate(rules)])
