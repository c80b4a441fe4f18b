"""What a jump earns: the source's integral over its ball, and g where it ends the walk."""

import numpy as np
from numpy.typing import NDArray

from fraclap.checks import Array, field_values
from fraclap.problems.problem import Constant, Problem, exterior_values
from fraclap.walk import kernel
from fraclap.walk.jump import Jump
from fraclap.walk.laws import mean_exit_time
from fraclap.walk.poles import PoleBall
from fraclap.walk.settings import Sampler

# A pair of values of g that cancels this far, this many domain sizes away, holds little but rounding.
_CANCELLED = 1e-9
_SAFE_LENGTH = 1e6


class Scorer:
    """Scores the block that `jump` last drew."""

    def __init__(self, problem: Problem, sampler: Sampler, jump: Jump) -> None:
        self._problem, self._jump = problem, jump
        self._paired = sampler.variance_reduction
        self._kappa = mean_exit_time(problem.d, problem.alpha)
        self._varying_source = not isinstance(problem.f, Constant)
        treats_poles = self._paired and not isinstance(problem.g, Constant)
        self.poles = [PoleBall(problem, pole) for pole in problem.poles] if treats_poles else []

    def f_at_walkers(self, points: Array) -> Array:
        """The source's control variate. The plain walk has none, and so does not read f here."""
        if self._varying_source and not self._paired:
            return np.zeros(len(points))
        return field_values("f", self._problem.f, points)

    def source(self, f_here: Array) -> Array:
        jump = self._jump
        if self._varying_source and not self._paired:
            lengths = jump.source_lengths()
            length, weight = np.where(jump.coin < 0.5, lengths[0::2], lengths[1::2])
            return self._kappa * weight * self._f_at(length)
        scores = np.empty(len(f_here))
        kernel.known_source(jump.room, self._problem.alpha, f_here, scores)
        if self._varying_source:
            lengths = jump.source_lengths()
            forward, backward = self._f_at(lengths[0]), self._f_at(lengths[1])
            kernel.add_source_change(lengths, jump.jacobian, f_here, forward, backward, scores)
        scores *= self._kappa
        return scores

    def exit(self, lengths: Array, ended: NDArray[np.intp] | None) -> Array:
        """For the walkers that left the domain; None where no jump can stay in it.

        Where the other branch would have left too, the score is the mean of both. That cancels the odd part
        of g, unless the jump is so long that the even part is lost in rounding: then it is shortened.
        """
        scores, size = self._exit_pairs(lengths, ended)
        safe_length = _SAFE_LENGTH * self._problem.domain.size
        if self._paired and np.abs(lengths[0]).max() > safe_length:
            walkers = np.arange(len(scores)) if ended is None else ended
            lost = (np.abs(lengths[0, walkers]) > safe_length) & (np.abs(scores) < _CANCELLED * np.abs(size))
            if lost.any():
                scores[lost] = self._exit_pairs(self._jump.exit_lengths(safe_length), walkers[lost])[0]
        return scores

    def largest_exit(self, lengths: Array, walker: int) -> Array:
        """Of a walker's branches outside the domain, the one where |g| is larger."""
        jump, domain = self._jump, self._problem.domain
        branches = jump.x[:, walker] + lengths[:2, walker, None] * jump.theta[:, walker]
        branches = branches[: 1 + self._paired]
        branches = branches[~domain.contains(branches)]
        if not len(branches):
            return jump.x[:, walker].copy()
        return branches[np.abs(exterior_values(domain, self._problem.g, branches)).argmax()]

    def _exit_pairs(self, lengths: Array, ended: NDArray[np.intp] | None) -> tuple[Array, Array]:
        """The scores, and g at the branch taken."""
        taken = self._g_at(lengths[0], ended)
        if not self._paired:
            return taken, taken
        if ended is None:
            return kernel.weighted_mean(lengths[2], taken, self._g_at(lengths[1], None)), taken
        other = taken.copy()
        both = np.flatnonzero(~self._problem.domain.contains(self._jump.landing(lengths[1], ended)))
        other[both] = self._g_at(lengths[1], ended[both])
        return kernel.weighted_mean(lengths[2, ended], taken, other), taken

    def _f_at(self, lengths: Array) -> Array:
        return field_values("f", self._problem.f, self._jump.landing(lengths))

    def _g_at(self, lengths: Array, walkers: NDArray[np.intp] | None) -> Array:
        points = self._jump.landing(lengths, walkers)
        if walkers is None:
            values = field_values("g", self._problem.g, points)
        else:
            values = exterior_values(self._problem.domain, self._problem.g, points)
        for pole in self.poles:
            values *= 1 - pole.share(points)
        return values
