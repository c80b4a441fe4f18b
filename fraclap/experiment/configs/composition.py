"""The interface to Hydra: composes configs from conf/ and users' folders, and runs `@hydra.main`."""

import io
import logging
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self, TextIO

import hydra
from hydra import initialize_config_dir
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from fraclap.errors import InputError
from fraclap.experiment.configs import CONF
from fraclap.experiment.configs.explanations import explained_config_errors
from fraclap.experiment.configs.schema import Config
from fraclap.settings import Network

DEFAULT_CONFIG = "config"
VERSION_BASE = "1.3"


@dataclass
class Invocation:
    """What a command line asks of Hydra: overrides, --config-name, --config-path and --config-dir."""

    overrides: list[str]
    config_name: str = DEFAULT_CONFIG
    config_path: str | None = None
    config_dir: str | None = None

    def plus(self, *overrides: str) -> Self:
        return replace(self, overrides=[*self.overrides, *overrides])

    def only(self, overrides: list[str]) -> Self:
        return replace(self, overrides=overrides)


def unique_time() -> str:
    """Returns a name for a run: the time in UTC, so that names sort all year, and a random end."""
    now = datetime.now(UTC)
    return f"{now:%Y-%m-%d_%H-%M-%S}_{now.microsecond // 1000:03}{secrets.token_hex(2)}"


def is_unique_time(name: str) -> bool:
    return re.fullmatch(r"[\d_-]{23}[0-9a-f]{4}", name) is not None


ConfigStore.instance().store("schema", Config)
ConfigStore.instance().store("built_in_network", asdict(Network()))
# A node that takes new keys without Hydra's +.
ConfigStore.instance().store("any_names", OmegaConf.create({}, flags={"struct": False}))
OmegaConf.register_new_resolver("unique_time", unique_time, use_cache=True, replace=True)
OmegaConf.register_new_resolver("if_equal", lambda a, b, then, other: then if a == b else other, replace=True)


class _SearchPath(SearchPathPlugin):
    """Keeps fraclap's groups within reach of a primary config that lies elsewhere."""

    folders: ClassVar[list[Path]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in self.folders:
            search_path.append("fraclap", f"file://{folder}")


@contextmanager
def _search_path(invocation: Invocation) -> Iterator[str]:
    """Has Hydra search the invocation's folders, and gives that of the primary config."""
    primary = _folder("--config-path", invocation.config_path) or CONF
    extra = [None if primary == CONF else CONF, _folder("--config-dir", invocation.config_dir)]
    Plugins.instance().register(_SearchPath)
    _SearchPath.folders = [folder for folder in extra if folder]
    try:
        with explained_config_errors():
            yield str(primary)
    finally:
        _SearchPath.folders = []


class Composer:
    """Composes an invocation's configs as a sweeper would, without running anything or writing a file."""

    def __init__(self, invocation: Invocation) -> None:
        self.invocation = invocation
        with _search_path(invocation) as primary, initialize_config_dir(primary, "fraclap", VERSION_BASE):
            self.loader = GlobalHydra.instance().config_loader()

    @cached_property
    def master(self) -> DictConfig:
        """The config with Hydra's own settings, and without the values that are swept."""
        name, overrides = self.invocation.config_name, self.invocation.overrides
        with explained_config_errors():
            config = self.loader.load_configuration(
                name, overrides, RunMode.MULTIRUN, validate_sweep_overrides=False
            )
        HydraConfig.instance().set_config(config)
        return config

    def job(self) -> DictConfig:
        """Returns the config of a single run."""
        with explained_config_errors():
            if any(override.is_sweep_override() for override in self.parse(self.invocation.overrides)):
                # For Hydra's own complaint.
                self.loader.load_configuration(
                    self.invocation.config_name, self.invocation.overrides, RunMode.RUN
                )
            return _with_output_dir(deepcopy(self.master), lambda hydra: Path(hydra.run.dir))

    def cell(self, overrides: list[str], number: int) -> DictConfig:
        """Returns the config of a sweep's cell."""
        with explained_config_errors():
            config = self.loader.load_sweep_config(self.master, overrides)
            config.hydra.job.num, config.hydra.job.id = number, str(number)
            return _with_output_dir(config, lambda hydra: Path(hydra.sweep.dir, str(hydra.sweep.subdir)))

    def parse(self, overrides: list[str]) -> list[Override]:
        with explained_config_errors():
            return OverridesParser.create(self.loader).parse_overrides(overrides)


def without_hydra(config: DictConfig) -> DictConfig:
    """Returns the part of a composed config that a job receives."""
    job = deepcopy(config)
    with open_dict(job):
        del job["hydra"]
    return job


def group_choices(hydra: Any, job: DictConfig) -> dict[str, str]:
    """Returns the names of the problem, the domain and the operator: their options, or else their targets."""

    def choice(group: str) -> str:
        target = OmegaConf.select(job, f"{group}._target_", default=group)
        chosen = hydra.runtime.choices.get(group)
        # A file of settings may have replaced the default operator's target.
        is_stale = (group, chosen) == ("operator", "riesz")
        return str((not is_stale and chosen) or re.split("[:.]", str(target))[-1].lower())

    return {group: choice(group) for group in ("problem", "domain", "operator")}


def job_variables(hydra: Any) -> dict[str, str]:
    """Returns the environment variables of `hydra.job.env_set`."""
    with explained_config_errors():
        return {str(name): str(value) for name, value in hydra.job.env_set.items()}


def shared_variables(hydra: Any) -> dict[str, str]:
    """Returns the variables of a sweep's `hydra.job.env_set` that do not depend on a cell's number."""
    variables = {}
    for name in hydra.job.env_set:
        with suppress(OmegaConfBaseException):
            variables[str(name)] = str(hydra.job.env_set[name])
    return variables


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def _with_output_dir(config: DictConfig, folder_of: Callable[[Any], Path]) -> DictConfig:
    """Returns the config with the output folder that `${hydra:...}` needs, as Hydra sets it for a job."""
    HydraConfig.instance().set_config(config)
    with read_write(config.hydra.runtime):
        config.hydra.runtime.output_dir = os.path.abspath(folder_of(config.hydra))
    HydraConfig.instance().set_config(config)
    return config


def _folder(flag: str, path: str | None) -> Path | None:
    """Finds a folder from the working directory, or failing that, as in Hydra, from train.py's."""
    if path is None:
        return None
    for start in (Path(), CONF.parent):
        if (folder := start / Path(path).expanduser()).is_dir():
            return folder.resolve()
    raise InputError(f"{flag} must be a folder, got {path}")


def run_hydra(invocation: Invocation, task: Callable[[DictConfig], Any], *flags: str) -> None:
    """Runs the task under Hydra, whose errors become an `InputError`. The task's own come through."""
    root = logging.getLogger()
    argv, handlers, level = sys.argv, list(root.handlers), root.level
    sys.argv = [argv[0], *invocation.overrides, *flags]
    try:
        # Without the variable Hydra prints a traceback of its own, and exits.
        with _search_path(invocation) as primary, env_override({"HYDRA_FULL_ERROR": "1"}):
            hydra.main(primary, invocation.config_name, VERSION_BASE)(task)()
    finally:
        sys.argv, root.handlers[:] = argv, handlers
        root.setLevel(level)


def ask_hydra(invocation: Invocation, *flags: str) -> None:
    """Has Hydra answer flags such as --cfg, which run no job."""
    complaint = io.StringIO()
    try:
        with redirect_stderr(complaint):
            run_hydra(invocation, lambda config: None, *flags)
    except SystemExit as end:
        if end.code:
            raise InputError(" ".join(complaint.getvalue().split())) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(" ".join(str(error).split())) from error


class WithoutHydrasComplaint:
    """A stream that drops the list of overrides which Hydra prints before the cause of a job's failure."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return 0 if text.startswith("Error executing job") else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
