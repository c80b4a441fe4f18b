"""First passages whose level is the time at which W leaves a cylinder: an interval times a ball of d − 1.

Its axis points to the nearest point of an inscribed ball's sphere, which one end all but touches. So a few
steps reach the boundary, where a ball around the walker is left in nearly every other direction.
"""

import math

import numpy as np

from fraclap.checks import Array, Indices
from fraclap.geometry.domain import Domain
from fraclap.numerics.elementary import exp, inlined, kernel, log, subroutine
from fraclap.numerics.quantiles import invert
from fraclap.numerics.streams import Keys, uniform_rows
from fraclap.operators.brownian import Survivors
from fraclap.operators.riesz import passage_steps as compiled
from fraclap.operators.riesz.passage import FirstPassage
from fraclap.operators.riesz.passage_steps import GAMMA, LEVEL, NORMALS, OVERSHOOT, PassageLaws
from fraclap.operators.steppers import FARTHEST, Passages, balls_around
from fraclap.settings import Sampler

# Scales the gap between a cylinder's end and the sphere. A larger one makes it wider and shorter.
_GAP = 0.35


class CylinderPassage(FirstPassage):
    """A passage's `hidden` values are log σ, and its cylinder's axis, half length and radius."""

    def __init__(self, alpha: float, intensity: float, domain: Domain, sampler: Sampler) -> None:
        self._intensity, self._domain, self._sampler = intensity, domain, sampler
        self._laws, self._across = (PassageLaws.of(d, alpha, domain.resolution) for d in (1, domain.d - 1))
        self.draws = NORMALS + 1 + domain.d * (1 + bool(len(self._across.exit_table)))

    def step(self, x: Array, draws: Array, landing: Array) -> Passages:
        centres, radii = balls_around(self._domain, self._sampler, x)
        cylinders = _step(self._laws, self._across, x, centres, radii, draws, landing)
        return Passages(x, centres, radii, draws[GAMMA] / self._intensity, (draws[LEVEL], *cylinders))

    def _log_levels(self, steps: Passages) -> Array:
        return steps.hidden[0]

    def _brownian(self, steps: Passages, rows: Indices, log_times: Array, streams: Keys) -> Array:
        x, *cylinders = (each.take(rows, axis=-1) for each in (steps.x, *steps.hidden[1:]))
        points = uniform_rows(streams, len(x))
        _survivors(self._laws, self._across, x, *cylinders, log_times, points)
        # The data may not be read outside, where rounding or an unseen exit can lead.
        return np.where(self._domain.contains(points.T), points, x)


@kernel
def _step(
    line: PassageLaws,
    across: PassageLaws,
    x: Array,
    centres: Array,
    radii: Array,
    draws: Array,
    landing: Array,
) -> tuple[Array, Array, Array]:
    """Fills `landing`, turns the rows `LEVEL` and `GAMMA` into log σ and the duration, and returns cylinders.

    The row `NORMALS` sets the time at which W leaves sideways. Where that has no table, a time before which
    it is improbable stands for it, and the row draws the overshoot's move along the axis.
    """
    (d, n), is_exact, unseen = x.shape, len(across.exit_table) > 0, compiled.UNSEEN_EXPONENT
    # The squared distance from the axis, over W's variance: its mean, or Birgé's bound.
    spread = d - 1.0 if is_exact else d - 1 + 2 * math.sqrt(unseen * (d - 1)) + 2 * unseen
    axes, halves, widths = _cylinders(x, centres, radii, spread, line.margin)
    levels, excess, spare, normals = draws[LEVEL], draws[OVERSHOOT], draws[NORMALS], draws[NORMALS + 1 :]
    invert(line.exit_table, levels)
    invert(across.exit_table if is_exact else line.normal_table, spare)
    for row in range(len(normals)):
        invert(line.normal_table, normals[row])
    at_end, safe = np.empty(n, np.bool_), -math.log(2 * spread)
    for i in range(n):
        end, side = levels[i] + 2 * log(halves[i]), (spare[i] if is_exact else safe) + 2 * log(widths[i])
        levels[i], at_end[i] = min(end, side), end < side
    compiled.pass_levels(line, levels, draws, FARTHEST**2 / (8 * d))
    (along, lengths), stretches = _components(normals[:d], axes), np.empty(n)
    for i in range(n):
        move = halves[i] if at_end[i] else _distance(line.survivors, levels[i], halves[i], abs(along[i]))
        move = math.copysign(move, along[i])
        if not is_exact:
            move += math.sqrt(2 * excess[i]) * spare[i]
            stretches[i] = math.sqrt(2 * (exp(levels[i]) + excess[i]))
        elif at_end[i]:
            stretches[i] = _distance(across.survivors, levels[i], widths[i], lengths[i]) / lengths[i]
        else:
            stretches[i] = widths[i] / lengths[i]
        along[i], excess[i] = move - stretches[i] * along[i], math.sqrt(2 * excess[i])
    for k in range(d):
        for i in range(n):
            landing[k, i] = x[k, i] + (along[i] * axes[k, i] + stretches[i] * normals[k, i])
        for i in range(n * is_exact):
            landing[k, i] += excess[i] * normals[d + k, i]
    return axes, halves, widths


@kernel
def _survivors(
    line: PassageLaws,
    across: PassageLaws,
    x: Array,
    axes: Array,
    halves: Array,
    widths: Array,
    log_times: Array,
    draws: Array,
) -> None:
    """Turns uniform `draws` into W at those times, given that it stayed in its cylinder."""
    invert(line.normal_table, draws.ravel())
    (along, lengths), stretches = _components(draws, axes), np.empty(len(halves))
    for i in range(len(along)):
        move = math.copysign(_distance(line.survivors, log_times[i], halves[i], abs(along[i])), along[i])
        stretches[i] = _distance(across.survivors, log_times[i], widths[i], lengths[i]) / lengths[i]
        along[i] = move - stretches[i] * along[i]
    for k in range(len(x)):
        for i in range(len(along)):
            draws[k, i] = x[k, i] + (along[i] * axes[k, i] + stretches[i] * draws[k, i])


@subroutine
def _cylinders(x: Array, centres: Array, radii: Array, spread: float, margin: float) -> tuple[Array, ...]:
    """Returns the axes, half lengths and radii of cylinders around x, whose rims lie on the spheres."""
    axes, halves, widths = x - centres, np.empty(len(radii)), np.empty(len(radii))
    for i in range(len(radii)):
        # At the centre, any axis will do.
        axes[0, i] += math.copysign(1e-100 * radii[i], axes[0, i])
    shifts = np.sqrt(compiled.squared_lengths(axes))
    for i in range(len(radii)):
        depth = max(radii[i] - shifts[i], margin / 4)
        odds = _GAP * math.sqrt(spread * depth / radii[i])
        halves[i], shifts[i] = depth / (1 + odds), 1 / shifts[i]
        widths[i] = math.sqrt(odds * halves[i] * (2 * radii[i] - odds * halves[i]))
    for k in range(len(axes)):
        for i in range(len(radii)):
            axes[k, i] *= shifts[i]
    return axes, halves, widths


@subroutine
def _components(vectors: Array, axes: Array) -> tuple[Array, Array]:
    """Returns the vectors' components along the axes, and their lengths across them."""
    along, lengths = np.zeros(axes.shape[1]), compiled.squared_lengths(vectors)
    for k in range(len(axes)):
        for i in range(len(along)):
            along[i] += vectors[k, i] * axes[k, i]
    for i in range(len(along)):
        lengths[i] = math.sqrt(max(lengths[i] - along[i] ** 2, 1e-30))
    return along, lengths


@inlined
def _distance(table: Survivors, log_time: float, radius: float, length: float) -> float:
    """Returns |W| given that it stayed within the radius, where a free motion is at √(2s) × `length`."""
    row = (log_time - 2 * log(radius) - table.first) / table.time_step if len(table.radii) else 0.0
    if row > 1:
        return radius * compiled.bicubic(table.radii, row, length / table.length_step + 1)
    return math.sqrt(2) * exp(log_time / 2) * length
