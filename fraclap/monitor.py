"""How long computations tell their caller what they are doing."""

from collections.abc import Callable, Mapping

from fraclap.screen import duration, is_watched, tell

Progress = Callable[[float], None]
"""Receives the share of some work that is done."""

_LEAST_SECONDS_SHOWN, _LEAST_SOLVE_SHOWN = 2.0, 10.0


class Monitor:
    """Receives a computation's progress, and ignores it. Subclass it to draw bars or to record curves."""

    def progress(self, stage: str, done: float, total: float) -> None:
        """Receives the progress of a stage. A stage may start again.

        Args:
            stage: Such as "Choosing the basis", "Sampling", "Training" or "Estimating the error".
            done: The work so far.
            total: All the stage's work, in the same unit.
        """

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Receives the losses during training.

        Args:
            values: `train_loss`, and `val_loss` if targets are held out.
            step: The number of steps so far.
        """

    def forecast(self, error: float, seconds: float) -> None:
        """Receives the state of an `estimate` with a tolerance, before each further round.

        Args:
            error: The largest standard error so far.
            seconds: About how long the round that meets the tolerance will take; 0 if that is unknown.
        """

    def time_forecast(self, seconds: float) -> None:
        """Receives the duration of a round of regression in `solve`, before its targets are walked.

        Args:
            seconds: About how long the targets, the fit and the error estimate will take.
        """


class Remarks(Monitor):
    """Prints a forecast of more than a few seconds, if stderr is being watched."""

    def forecast(self, error: float, seconds: float) -> None:
        if seconds > _LEAST_SECONDS_SHOWN and is_watched():
            tell(f"Standard error {error:.2g} so far; about {duration(seconds)} to the tolerance")

    def time_forecast(self, seconds: float) -> None:
        if seconds > _LEAST_SOLVE_SHOWN and is_watched():
            tell(f"About {duration(seconds)} to sample, train and estimate the error")
