"""How long computations tell their caller what they are doing."""

from collections.abc import Mapping


class Monitor:
    """Hears what a computation is doing, and ignores it. Subclass it to draw bars or to record curves."""

    def progress(self, stage: str, done: float, total: float) -> None:
        """Hears how far a stage has come. A stage may start again.

        Args:
            stage: "Sampling", "Training" or "Estimating the error".
            done: The work so far.
            total: All the stage's work, in the same unit.
        """

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Hears the losses during training.

        Args:
            values: `train_loss`, and `val_loss` if targets are held out.
            step: The number of steps so far.
        """
