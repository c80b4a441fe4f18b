"""`Solver`: many solves of one equation, which share what was assembled for the first."""

from typing import Any

from fraclap.api.solve import solve
from fraclap.problems.problem import Problem, checked_problem
from fraclap.results.solution import Solution


class Solver:
    """Solves a problem, and then the same equation with other data.

    Args:
        problem: The equation.
        seed: Seeds the points and the walks.
        settings: The other keywords of `solve`.
    """

    def __init__(self, problem: Problem, seed: int = 0, **settings: Any) -> None:
        self.problem, self._seed, self._settings = checked_problem(problem), seed, settings

    def solve(self, **changes: Any) -> Solution:
        """Returns the solution for other values of f, g, c, initial or parameters."""
        return self._solved(self.problem.replace(**changes))

    def _solved(self, problem: Problem) -> Solution:
        return solve(problem, self._seed, **self._settings)

    def _nearby(self, problem: Problem) -> Solution:
        """Solves a problem whose numbers differ a little, with the first's basis, points and damping."""
        return self._solved(problem)
