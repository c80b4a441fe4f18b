"""The walks for v = u − U, where U is the evolution of a problem's releases in free space."""

from functools import cached_property
from weakref import WeakKeyDictionary

from fraclap.checks import Array
from fraclap.problems.releases import remainder_of, subtracted_from
from fraclap.sampling.timed_walks import TimedWalks
from fraclap.sampling.walks import Walks

_WALKS: WeakKeyDictionary[Walks, Walks] = WeakKeyDictionary()


def remainder_walks(walks: Walks) -> Walks:
    """Returns the like of these walks for their problem's remainder, the same ones in each round."""
    if remainder_of(walks.problem) is walks.problem:
        return walks
    if walks not in _WALKS:
        _WALKS[walks] = _RemainderWalks(walks)
    return _WALKS[walks]


class _RemainderWalks(TimedWalks):
    def __init__(self, whole: Walks) -> None:
        super().__init__(remainder_of(whole.problem), whole.sampler, whole.cluster)
        self._f, self._g = whole.problem.f, whole.problem.g

    def unseen_error(self, times: Array | float, M: int) -> Array:
        """Counts U only with the size that it has reached, or an early tail would drown in its error bar."""
        largest = subtracted_from(self.problem).largest_outside(self.problem.domain, times)
        return self._others.unseen_error(times, M) + 1.5 * largest / M

    @cached_property
    def _others(self) -> TimedWalks:
        """The walks of the data that are not due to U."""
        return TimedWalks(self.problem.replace(f=self._f, g=self._g), self.sampler, self.cluster)
