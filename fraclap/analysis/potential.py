"""The range of the potential c, and the time scale of the process in the domain."""

import math
from dataclasses import dataclass

import numpy as np

from fraclap.analysis.maxima import maximise, rounded_place
from fraclap.analysis.pulses import Pulses
from fraclap.analysis.search import Features
from fraclap.analysis.sides import Side
from fraclap.checks import Array, Field, describe_point, field_values
from fraclap.errors import InputError
from fraclap.geometry.sampling import log_unit_sphere_area
from fraclap.problems.fields import Constant, at_time
from fraclap.problems.problem import Problem, diffusivity

EVENTS_A_WALK = 4
"""The least mean number of Poisson events in a walk. With fewer, the weights would vary more."""

_POINTS, _PEAK_POINTS = 8192, 256  # Samples of c, typical and at its features. More find narrower extremes.
_WORK = 2e8  # The most nominal nanoseconds for the typical ones.
# The pairs of points at which the drift is compared, and their distance as a share of D and of T.
_DRIFT_POINTS, _NEAR = 256, 0.01
# A walk with more Poisson events than this would take too long to be of use.
_MOST_EVENTS = 3e4
# The largest |c| / rate that is accepted. Beyond 2, |1 − c / rate| > 1, which only rare events may have.
_MOST_C_OVER_RATE = 4
_UNCERTAINTY = 3


@dataclass(frozen=True)
class PotentialRange:
    """The least and the greatest c that were found, and the `peak` where |c| is largest."""

    least: float
    greatest: float
    typical_exit_time: float
    peak: Array

    @classmethod
    def of(cls, problem: Problem, features: Features, proxy: Problem, pulses: Pulses) -> "PotentialRange":
        """Samples c at typical points, the `proxy`'s `features` and the `pulses`, and refines extremes."""
        exit_time, c, domain = typical_exit_time(problem), problem.c, problem.domain
        rng = np.random.default_rng(0)
        if isinstance(c, Constant):
            return cls(c.value, c.value, exit_time, domain.midpoint)
        side = Side.of_f(proxy)
        affordable = max(int(_WORK / max(side.cost, 1)), _PEAK_POINTS)
        points = side.typical_points(min(_POINTS, 2**20 // problem.d, affordable), rng)
        if features.f.excess:
            points = np.vstack([points, features.f.excess.sample(side, _PEAK_POINTS)[0]])
        t = (problem.T or 1) * np.minimum(1.1 - 1.1 * rng.random(len(points)), 1)
        if "c" in pulses.traces:
            peaks = pulses.traces["c"].peaks
            points, t = np.tile(points, (1 + len(peaks), 1)), np.append(t, np.repeat(peaks, len(points)))
        values = field_values("c", c, points, t=t)

        def extreme(sign: int) -> tuple[Array, float]:
            row, floor = np.argmax(sign * values), np.min(sign * values)
            frozen = Side("f", at_time(c, t[row]), domain, problem.operator)
            place, top = maximise(
                lambda x: np.nan_to_num(np.maximum(sign * frozen.values(x) - floor, 0), posinf=np.inf),
                points[row],
                0.05 * domain.size,
                domain.resolution,
            )
            return place, float(sign * (top + floor))

        (low, least), (high, greatest) = extreme(-1), extreme(1)
        return cls(least, greatest, exit_time, high if greatest >= -least else low)

    @property
    def growth(self) -> float:
        """A bound on the exponential rate at which the mean square of a walk's weight grows."""
        gain = max(-self.least, 0)
        return gain * (2 + gain / (max(self.greatest, gain) + EVENTS_A_WALK / self.typical_exit_time))

    def refusal(self, problem: Problem, has_admissible_poles: bool) -> str | None:
        """Says why a walk would have too many Poisson events, and what to do instead, or returns None."""
        lifetime = min(self.typical_exit_time, (problem.T or np.inf) ** problem.beta)
        most = _MOST_EVENTS * (1 / lifetime + max(self.least, 0))
        if (largest := max(self.greatest, -self.least)) <= most:
            return None
        unit = 10.0 ** -round(math.log10(lifetime))
        capped = f"min(..., {1e3 * unit:g})" if self.greatest > most else "..."
        advice = f"Cap it, as with {capped}, or cut a barrier out of the domain"
        if -self.least > most:
            # No useful bound is so high that the weights of walks would have a variance.
            advice = f"`solve` and `eigen` take it once it is bounded, as by max({capped}, {-10 * unit:g})"
        if has_admissible_poles:
            advice = "`solve` and `eigen` take such a pole by collocation, for d ≤ 3 or with a symmetry"
        where = rounded_place(self.peak, problem.domain)
        return (
            f"|c| reaches {largest:.3g} near {where}, so a walk would read it more than {_MOST_EVENTS:,.0f} "
            f"times. {advice}"
        )

    def event_rate(self, horizons: Array | float) -> Array:
        """Returns the rate of Poisson events, max |c| + EVENTS_A_WALK / min(exit time, horizon)."""
        return max(self.greatest, -self.least) + EVENTS_A_WALK / np.minimum(self.typical_exit_time, horizons)

    def factors(self, c: Field, points: Array, t: Array | None, rates: Array | float) -> Array:
        """Returns the weight's factor at a Poisson event, 1 − c / rate. Refuses a c far out of range."""
        values = field_values("c", c, points, t=t)
        if (too_large := np.abs(values) > _MOST_C_OVER_RATE * rates).any():
            raise InputError(
                f"c is {values[too_large][0]:.3g} at {describe_point(points[too_large][0])}, far beyond "
                f"the {self.least:.3g} to {self.greatest:.3g} that was found: name that place in `spots`"
            )
        return 1 - values / rates


def typical_exit_time(problem: Problem) -> float:
    """Returns the mean exit time of a large ball in the domain."""
    domain = problem.domain
    points = domain.sample_evaluation(256, np.random.default_rng(0))
    radius = domain.inscribed_ball(points[domain.contains(points)])[1].max()
    time = problem.operator.mean_exit_time(radius**2)
    nu = 0 if problem.operator.is_local else problem.diffusion
    return float(time / (1 + time * 2 * problem.d * nu / radius**2))


def longest_exit_time(problem: Problem) -> float:
    """Returns an upper bound of the domain's mean exit time. For jumps alone it is that of a ball."""
    operator, d, size, nu = problem.operator, problem.d, problem.domain.size, diffusivity(problem)
    if not problem.drift or not operator.reach:
        # Without an exit law, the operator knows only the magnitude of that time.
        return float(operator.mean_exit_time(d * size**2)) * (1 if operator.has_exit_law else _UNCERTAINTY)
    if operator.is_local:
        # In a slab, against a drift that always points inwards at about its greatest speed.
        peclet = min(2 * size**2 / nu / drift_scales(problem)[0], 600)
        return size**2 / nu * math.exp(peclet) / 2
    # Whatever the drift, a jump longer than the diameter leaves. One outgrows it about so often.
    radii = 2 * math.sqrt(d) * size * np.exp(np.arange(0.5, 64) / 8)
    log_sphere = log_unit_sphere_area(d)
    return float(8 / np.exp(operator.log_levy_density(radii**2) + d * np.log(radii) + log_sphere).sum())


def drift_scales(problem: Problem) -> tuple[float, float]:
    """Returns typical times in which the drift crosses the domain, and in which it changes on a path."""
    domain, drift, rng = problem.domain, problem.drift, np.random.default_rng(0)
    if not drift:
        return math.inf, math.inf
    x, y = (domain.sample_evaluation(_DRIFT_POINTS, rng) for _ in range(2))
    y, T = x + _NEAR * (y - x), problem.T or 1
    rows = domain.contains(x) & domain.contains(y)
    x, y, t = x[rows], y[rows], T * rng.uniform(_NEAR, 1, rows.sum())
    here, there, earlier = drift(x, t), drift(y, t), drift(x, t - _NEAR * T)
    speeds, gaps, in_x, in_t = (
        np.linalg.norm(v, axis=1) for v in (here, y - x, there - here, earlier - here)
    )
    speed = max(np.quantile(speeds, 0.9), 1e-300)
    rates = in_x / gaps + (in_t / speed / _NEAR / T) ** problem.beta
    # A jump or a pole of the drift would else shorten every step.
    rate = np.minimum(rates, np.quantile(rates, 0.95)).mean()
    return float(domain.size / speed), float(1 / max(rate, 1e-300))
