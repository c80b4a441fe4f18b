"""The keys of a config and their types. The groups' defaults are those of the library's dataclasses."""

from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from fraclap.surrogate.settings import DEFAULT_TIME_LIMIT, Network, Trainer
from fraclap.walk.settings import Sampler


@dataclass
class SamplerConfig(Sampler):
    cluster: str | None = None


@dataclass
class Config:
    alpha: float = 1.0
    d: int | None = None
    # Floats too, since Hydra reads 1e4 as one.
    M: int | float | None = None
    P: int | float | None = None
    seed: int = 0
    tolerance: float | None = None
    time_limit: float = DEFAULT_TIME_LIMIT
    figures: bool = True
    targets: str | None = None
    domain: Any = MISSING
    problem: Any = MISSING
    sampler: SamplerConfig = field(default_factory=SamplerConfig)
    network: Network = field(default_factory=Network)
    trainer: Trainer = field(default_factory=Trainer)
