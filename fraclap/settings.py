"""The choices of a walk, a network and its training: the `sampler`, `network` and `trainer` config groups."""

from dataclasses import dataclass
from typing import Any

from fraclap.checks import (
    MAX_COORDINATES,
    MAX_POINTS,
    MAX_SEED,
    MAX_WALKS,
    one_of,
    positive_number,
    whole_number,
)
from fraclap.errors import InputError

DEFAULT_TIME_LIMIT = 600.0
DEFAULT_WALKS = 10_000
METHODS = ("auto", "rules", "walks")


def checked_sizes(
    d: int, seed: Any, M: Any, P: Any, tolerance: Any, time_limit: Any, limits_sizes: bool = False
) -> tuple[int, int | None, int | None]:
    """Checks the numbers of a solve, and returns seed, M and P as integers."""
    positive_number("time_limit", time_limit)
    if tolerance is not None:
        positive_number("tolerance", tolerance)
    elif time_limit != DEFAULT_TIME_LIMIT and not limits_sizes:
        raise InputError(
            f"time_limit = {time_limit:g} only ends the search for a tolerance: set tolerance too"
        )
    return (
        whole_number("seed", seed, 0, MAX_SEED),
        None if M is None else whole_number("M", M, 1, MAX_WALKS),
        None if P is None else whole_number("P", P, 1, min(MAX_POINTS, MAX_COORDINATES // d)),
    )


@dataclass
class Network:
    """The built-in network's shape.

    Args:
        boundary_aware: u = N₀ + w^{α/2} N₁ on scaled inputs, and g outside. If False, a plain network of x.
        use_symmetry: Drops the directions on which f, g and the domain depend only through the radius.
        depth: The number of hidden layers.
        width: The units in each. Chosen from the problem if None.
        activation: "sin", "tanh" or "relu".
        particular: For d > 3, first fits waves, bubbles and a ball's modes to the data. If that pays, the
            walks and a boundary-aware network serve only what is left of u.
    """

    boundary_aware: bool = True
    use_symmetry: bool = True
    depth: int = 2
    width: int | None = None
    activation: str = "sin"
    particular: bool = True

    def __post_init__(self) -> None:
        self.depth = whole_number("network.depth", self.depth, 1, 64)
        if self.width is not None:
            self.width = whole_number("network.width", self.width, 1, 4096)
        one_of("network.activation", self.activation, ("tanh", "sin", "relu"))


@dataclass
class Trainer:
    """How a network is trained: by Adam on random batches, then by Levenberg–Marquardt on all targets.

    Args:
        adam_steps: The most steps of Adam. Chosen from the problem if None.
        learning_rate: Adam's first rate.
        batch_size: Adam's points a step, the paper's L. More than P means all the points.
        symmetry_loss: Adds the paper's penalty on u(x) − u(−x), for Adam.
        lm_steps: The most steps of Levenberg–Marquardt. Chosen from the problem if None.
        accelerator: Passed to Lightning.
    """

    adam_steps: int | None = None
    learning_rate: float = 5e-3
    batch_size: int = 512
    symmetry_loss: bool = False
    lm_steps: int | None = None
    accelerator: str = "cpu"

    def __post_init__(self) -> None:
        for name in ("adam_steps", "lm_steps"):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(f"trainer.{name}", getattr(self, name), 0, 10**9))
        self.learning_rate = positive_number("trainer.learning_rate", self.learning_rate)
        self.batch_size = whole_number("trainer.batch_size", self.batch_size, 1, 10**9)


@dataclass
class Sampler:
    """How walks are drawn. The defaults are the fast walk.

    Args:
        walk: "inscribed" jumps out of a large ball that contains the walker, "centred" out of the ball around
            it. Where it is faster, "inscribed" leaves a box in one step, and in time steps out of cylinders.
            "boxes" always leaves a box so, and "balls" keeps to inscribed balls.
        variance_reduction: Antithetic exits, a control variate for f, and importance sampling of features.
        sobol: Randomised Sobol points for the first jump.
        directions: "uniform", or the paper's "angles", which are biased for d ≥ 3.
        occupation: The "exact" law of the source point's radius, or the paper's "newton" inversion to 1e-3.
        points: `solve` trains on points of the "domain", or on the "paper"'s points in and around a ball.
        threads: All cores if None. The results do not depend on it.
        search: Looks for narrow features and poles of f and g before the first walk.
        rules: If False, method="auto" prefers walks to quadrature rules.
    """

    walk: str = "inscribed"
    variance_reduction: bool = True
    sobol: bool = True
    directions: str = "uniform"
    occupation: str = "exact"
    points: str = "domain"
    threads: int | None = None
    search: bool = True
    rules: bool = True

    def __post_init__(self) -> None:
        one_of("sampler.walk", self.walk, ("inscribed", "centred", "balls", "boxes"))
        one_of("sampler.directions", self.directions, ("uniform", "angles"))
        one_of("sampler.occupation", self.occupation, ("exact", "newton"))
        one_of("sampler.points", self.points, ("domain", "paper"))
        if "angles" in self.directions or "newton" in self.occupation:
            one_of("with the paper's angles or Newton inversion, sampler.walk", self.walk, ("centred",))
        if self.threads is not None:
            self.threads = whole_number("sampler.threads", self.threads, 1, 4096)

    @property
    def is_fast(self) -> bool:
        """Whether nothing is chosen that only a plainer walk can give."""
        return self.walk != "centred" and self.variance_reduction and self.sobol
