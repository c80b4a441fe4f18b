"""The sampler as the first release knew it. Its code is part of the names of that release's shards."""

from dataclasses import dataclass


@dataclass
class Sampler:
    """Never change this class: stored targets would no longer be found."""

    walk: str = "inscribed"
    variance_reduction: bool = True
    sobol: bool = True
    directions: str = "uniform"
    occupation: str = "exact"
    points: str = "domain"
    threads: int | None = None

    def __post_init__(self) -> None:
        pass
