"""All that is known of a problem's data before the first walk, each part worked out on first use."""

from functools import cached_property

from fraclap.analysis.potential import PotentialRange
from fraclap.analysis.proxy import proxy_of
from fraclap.analysis.pulses import Pulses, pulses_of
from fraclap.analysis.search import (
    Features,
    features_of,
    growth_of_g,
    has_finite_variance,
    has_narrow_features,
)
from fraclap.analysis.sites import Neighbourhoods, Site, sites_of, source_sites
from fraclap.analysis.snapshots import Snapshots
from fraclap.cores import available_cores
from fraclap.problems.problem import Problem, is_plain
from fraclap.problems.splitting import Splitting
from fraclap.settings import Sampler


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
        """The steady problem whose f and g are searched, and examined for symmetry."""
        return self.problem if is_plain(self.problem) else proxy_of(self.problem, self.snapshots)

    @cached_property
    def features(self) -> Features:
        """The narrow and singular features of f and g. Without variance reduction, only g's growth."""
        if not self._sampler.variance_reduction:
            return Features(growth=growth_of_g(self.proxy))
        return features_of(self.proxy, self._sampler.search, self._sampler.threads or available_cores())

    @cached_property
    def potential(self) -> PotentialRange:
        return PotentialRange.of(self.problem, self.features, self.proxy, self.pulses)

    @cached_property
    def sites(self) -> list[Site]:
        """The places where u changes fast."""
        sites = sites_of(self.proxy, self.features, self._sampler.search and self._sampler.variance_reduction)
        return sites if is_plain(self.problem) else sites + source_sites(self.problem)

    @cached_property
    def near_sites(self) -> Neighbourhoods | None:
        return Neighbourhoods(self.sites, self.problem.domain.size) if self.sites else None

    @property
    def roughness(self) -> str | None:
        """What in the data a quadrature rule would miss, in words, or None."""
        if not has_finite_variance(self.proxy, self.features):
            return "the data have a pole or a point source, or g grows too fast"
        if self.pulses.traces.keys() & {"f", "g"}:
            return "f or g changes abruptly in time"
        return "f or g has a narrow feature" if has_narrow_features(self.features) else None
