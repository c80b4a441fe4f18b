"""What a command line asks of Hydra."""

from dataclasses import dataclass, field, replace
from typing import Self

DEFAULT_CONFIG = "config"


@dataclass
class Invocation:
    """Hydra's overrides, and its --config-name, --config-path and --config-dir."""

    overrides: list[str] = field(default_factory=list)
    config_name: str = DEFAULT_CONFIG
    config_path: str | None = None
    config_dir: str | None = None

    def plus(self, *overrides: str) -> Self:
        return replace(self, overrides=[*self.overrides, *overrides])

    def only(self, overrides: list[str]) -> Self:
        return replace(self, overrides=overrides)
