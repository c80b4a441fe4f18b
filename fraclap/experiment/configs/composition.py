"""Hydra, set up on conf/."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict

from fraclap.experiment.configs.explanations import explained_config_errors
from fraclap.experiment.configs.schema import Config

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds conf/ inside the package, a checkout beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def unique_time() -> str:
    """UTC, so that names sort by time all year, and a random end for runs that start together."""
    now = datetime.now(UTC)
    return f"{now:%Y-%m-%d_%H-%M-%S}_{now.microsecond // 1000:03}{secrets.token_hex(2)}"


def if_equal(value: Any, other: Any, then: Any, otherwise: Any) -> Any:
    return then if value == other else otherwise


ConfigStore.instance().store("schema", Config)
OmegaConf.register_new_resolver("unique_time", unique_time, use_cache=True, replace=True)
OmegaConf.register_new_resolver("if_equal", if_equal, replace=True)


@contextmanager
def hydra_session() -> Iterator[Any]:
    """Yields the object behind `@hydra.main`, which itself swallows exceptions and a sweep's results."""
    with initialize_config_dir(str(CONF), job_name="fraclap", version_base="1.3"), explained_config_errors():
        yield GlobalHydra.instance().hydra


def compose_job(overrides: list[str]) -> tuple[DictConfig, Any]:
    """The job's config and Hydra's own. Call it inside a session."""
    config = compose("config", overrides, return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    job = config.copy()
    with open_dict(job):
        del job["hydra"]
    return job, config.hydra


def group_choices(hydra: Any) -> dict[str, str]:
    return {group: str(hydra.runtime.choices[group]) for group in ("problem", "domain")}


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))
