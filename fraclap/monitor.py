"""How long computations tell their caller what they are doing."""

from collections.abc import Mapping


class Monitor:
    """Ignores everything. Subclass it to draw progress bars or to record curves."""

    def progress(self, stage: str, done: float, total: float) -> None:
        """`stage` is "Sampling", "Training" or "Estimating the error". A stage may start again."""

    def metrics(self, values: Mapping[str, float], step: int) -> None:
        """Losses during training."""
