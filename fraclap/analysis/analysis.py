"""All that is known of a problem's data before the first walk, each part worked out on first use."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fraclap.analysis.cost import CHEAP, cost_of
from fraclap.analysis.potential import PotentialRange
from fraclap.analysis.potential_poles import binding, core_error, pole_refusal, poles_among, without_poles
from fraclap.analysis.proxy import proxy_of
from fraclap.analysis.pulses import Pulses, pulses_of
from fraclap.analysis.search import (
    Features,
    features_of,
    growth_of_g,
    has_finite_variance,
    has_narrow_features,
)
from fraclap.analysis.sides import varying_data
from fraclap.analysis.sites import Neighbourhoods, Site, sites_of, source_sites
from fraclap.analysis.snapshots import Snapshots
from fraclap.cores import available_cores
from fraclap.operators.quadrature import PotentialPole
from fraclap.problems.fields import Constant
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.splitting import Splitting
from fraclap.settings import Sampler

_NANOSECONDS_A_UNIT = 8  # Of the walks' `step_cost`.
_SOFTNESS = 0.3  # In domain sizes, the length over which the proxy softens a pole of c.


class Analysis:
    def __init__(self, problem: Problem, sampler: Sampler) -> None:
        self.problem, self._sampler = problem, sampler

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self.problem)

    @cached_property
    def pulses(self) -> Pulses:
        """The pulses, jumps and kinks in t of f, g and c."""
        return pulses_of(self.problem)

    @cached_property
    def snapshots(self) -> Snapshots:
        return Snapshots(self.splitting.base_problem(), self.pulses)

    @cached_property
    def proxy(self) -> Problem:
        """The steady problem whose f and g are searched, and examined for symmetry.

        The poles of c are softened in it, since collocation has rules and basis functions for them.
        """
        return proxy_of(self._softened, self.snapshots) if self.potential_poles else self._whole_proxy

    @cached_property
    def features(self) -> Features:
        """The narrow and singular features of f and g. Without variance reduction, only g's growth."""
        return self._features_of(self.proxy)

    @cached_property
    def potential(self) -> PotentialRange:
        """The range of c that walks meet."""
        return self._range_of(self.problem, self._whole_proxy)

    @cached_property
    def potential_poles(self) -> list[PotentialPole]:
        if isinstance(self.problem.c, Constant):
            return []
        found = self._features_of(self._whole_proxy).f.singularities
        return poles_among(self.problem, [*(each.location for each in found), self.potential.peak])

    @cached_property
    def effective_potential(self) -> PotentialRange:
        """The range of c as u feels it, in which a pole counts only by the energy with which it may bind."""
        if not (poles := self.potential_poles):
            return self.potential
        rest = without_poles(self.problem, poles, 0)
        least = self._range_of(rest, self._whole_proxy).least - binding(self.problem, poles)
        softened = self._range_of(self._softened, self.proxy)
        return replace(softened, least=least, greatest=max(softened.greatest, least))

    @property
    def core_error(self) -> float:
        return core_error(self.problem, self.potential_poles)

    @property
    def event_refusal(self) -> str | None:
        """Why c is too large for walks, with advice, or None."""
        poles, found = self.potential_poles, self.potential
        for location, order, strength, core in poles:
            # The search for the extremes may have stalled short of the pole, which walks would not.
            if abs(top := strength * (1e-3 * core) ** -order) > max(found.greatest, -found.least):
                found = replace(
                    found, least=min(found.least, top), greatest=max(found.greatest, top), peak=location
                )
        return found.refusal(self.problem, bool(poles) and not pole_refusal(self.problem, poles))

    @cached_property
    def _whole_proxy(self) -> Problem:
        return self.problem if is_plain(self.problem) else proxy_of(self.problem, self.snapshots)

    @cached_property
    def _softened(self) -> Problem:
        return without_poles(self.problem, self.potential_poles, _SOFTNESS)

    def _features_of(self, proxy: Problem) -> Features:
        if not self._sampler.variance_reduction:
            return Features(growth=growth_of_g(proxy))
        return features_of(proxy, self._sampler.search, self._sampler.threads or available_cores())

    def _range_of(self, problem: Problem, proxy: Problem) -> PotentialRange:
        return PotentialRange.of(problem, self._features_of(proxy), proxy, self.pulses)

    @cached_property
    def sites(self) -> list[Site]:
        """The places where u changes fast."""
        sites = sites_of(self.proxy, self.features, self._sampler.search and self._sampler.variance_reduction)
        for pole in self.potential_poles:
            softness, exponent = np.array([4 * pole.core]), self.problem.operator.order - pole.order
            sites.append(Site(pole.location[None], softness, np.ones(1), exponent, is_resolved=True))
        return sites if is_plain(self.problem) else sites + source_sites(self.problem)

    @cached_property
    def near_sites(self) -> Neighbourhoods | None:
        return Neighbourhoods(self.sites, self.problem.domain.size) if self.sites else None

    @cached_property
    def extra_costs(self) -> dict[str, float]:
        """By a field's name, the nominal nanoseconds by which a value is dearer than the budgets allow."""
        allowed, rng = CHEAP + 2 * self.problem.d, np.random.default_rng(0)
        return {
            name: max(cost_of(side.function, side.typical_points(16, rng), 0) - allowed, 0)
            for name, _, side in varying_data(self.problem)
        }

    def extra_work(self, steps: float) -> float:
        """Returns what costly data add to a walk of so many steps, in units of `step_cost`."""
        a_walk, a_step = {"g": 2, "initial": 1}, 3 if is_plain(self.problem) else 1
        costs = (a_walk.get(name, a_step * steps) * cost for name, cost in self.extra_costs.items())
        return sum(costs) / _NANOSECONDS_A_UNIT

    @property
    def roughness(self) -> str | None:
        """What in the data a quadrature rule would miss, in words, or None."""
        if not has_finite_variance(self.proxy, self.features):
            return "the data have a pole or a point source, or g grows too fast"
        if self.pulses.traces.keys() & {"f", "g"}:
            return "f or g changes abruptly in time"
        return "f or g has a narrow feature" if has_narrow_features(self.features) else None
