"""The forms in which collocation poses an equation: by mean values, at points, or by resolvents."""

from fraclap.accuracy.interval import ErrorEstimate
from fraclap.checks import Array
from fraclap.methods.collocation.budget import Pilot
from fraclap.methods.collocation.error import solution_error
from fraclap.methods.collocation.obstacle_rounds import ObstacleRounds
from fraclap.methods.collocation.rounds import CollocationRounds
from fraclap.methods.collocation.spectral_rounds import SpectralRounds
from fraclap.methods.collocation.strong_rounds import StrongRounds
from fraclap.problems.problem import lacks_exit_law


class MeanValueRounds(CollocationRounds):
    """Poses the mean value property of a ball about each point. Walks measure the error."""

    def error(self, weights: Array, deadline: float) -> ErrorEstimate:
        return solution_error(self, weights, deadline)


def rounds_for(pilot: Pilot) -> CollocationRounds:
    """Returns the rounds of the form that suits the problem."""
    problem = pilot.context.problem
    if problem.operator.is_spectral:
        return SpectralRounds(pilot)
    if problem.obstacle:
        return ObstacleRounds(pilot)
    return (StrongRounds if lacks_exit_law(problem) else MeanValueRounds)(pilot)
