"""The choices of a walk: the `sampler` config group."""

from dataclasses import dataclass

from fraclap.checks import one_of, whole_number

DEFAULT_WALKS = 10_000


@dataclass
class Sampler:
    """How walks are drawn. The defaults are the fast walk.

    Args:
        walk: "inscribed" jumps out of a large ball that contains the walker, "centred" out of the ball around
            it.
        variance_reduction: Paired exits, the source's control variate and the sampling of poles and spots.
        sobol: Randomised Sobol points for the first jump.
        directions: "uniform", or the paper's "angles", which are biased for d ≥ 3.
        occupation: The "exact" law of the source point's radius, or the paper's "newton" inversion to 1e-3.
        points: `solve` trains on points of the "domain", or on the "paper"'s points in and around a ball.
        threads: All cores if None. The results do not depend on it.
        search: Looks for narrow features and poles of f and g before the first walk.
        rules: Integrates a jump by rules of high order where the data are smooth: `estimate` in a ball of
            d ≤ 3, and `solve` wherever it can train the spectral network.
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
        one_of("sampler.walk", self.walk, ("inscribed", "centred"))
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
        return self.walk == "inscribed" and self.variance_reduction and self.sobol
