"""A run's folder. It holds everything about the run; MLflow gets a copy."""

from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import yaml
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf

from fraclap.errors import InputError
from fraclap.experiment.folders.records import RUN_FILE, SWEEP_FILE, read_as, write_record, write_text
from fraclap.storage import SOLUTION_FILE


@dataclass
class RunState:
    """The content of run.json.

    `status` is one of MLflow's. `directory` is where the config's relative paths start. `environment` and
    `chdir` are Hydra's `env_set` and `chdir`. `swept` holds a cell's own values, by key.
    """

    name: str
    choices: dict[str, str]
    directory: str = field(default_factory=lambda: str(Path.cwd()))
    sweep: str | None = None
    parent_run_id: str | None = None
    run_id: str | None = None
    status: str = "SCHEDULED"
    attempts: int = 0
    logged: bool = False
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    chdir: bool = False
    swept: dict[str, str] = field(default_factory=dict)


class RunFolder:
    """The files of a run, and its state."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.config_file = self.path / "config.yaml"
        self.metrics_file = self.path / "metrics.json"
        self.curves_file = self.path / "curves.jsonl"
        self.figures = self.path / "figures"
        self.modes = self.path / "modes"
        self.checkpoints = self.path / "checkpoints"
        if not (self.path / RUN_FILE).is_file():
            raise InputError(f"{self.path} is not the folder of a run: it has no {RUN_FILE}")
        self.state = read_as(RunState, self.path / RUN_FILE)

    @classmethod
    def create(cls, path: Path, config: dict[str, Any], state: RunState) -> Self:
        refuse_used_folder(path)
        path.mkdir(parents=True, exist_ok=True)
        write_text(path / "config.yaml", OmegaConf.to_yaml(config))
        write_record(path / RUN_FILE, asdict(state))
        return cls(path)

    @property
    def is_complete(self) -> bool:
        return self.state.status == "FINISHED" and self.state.logged

    def save_state(self) -> None:
        write_record(self.path / RUN_FILE, asdict(self.state))

    def read_config(self) -> DictConfig:
        try:
            config = OmegaConf.load(self.config_file)
        except (yaml.YAMLError, UnicodeError):
            config = None
        if not isinstance(config, DictConfig):
            raise InputError(f"{self.config_file} is damaged")
        if isinstance(sampler := config.get("sampler"), DictConfig):
            # A run from before there were rules goes on with the walks that it has stored.
            sampler.setdefault("rules", False)
        if isinstance(network := config.get("network"), DictConfig) and "_target_" not in network:
            # So does one from before there were particular solutions.
            network.setdefault("particular", False)
        return config

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        """Enters the directory and the environment in which the run started."""
        with chdir(self.state.directory), env_override(self.state.environment):
            yield


def refuse_used_folder(path: Path) -> None:
    if (path / RUN_FILE).exists() or (path / SWEEP_FILE).exists():
        raise InputError(f"{path} already holds a run: choose another folder, or use `fraclap resume {path}`")
    # The run would replace these files, and delete the checkpoints.
    for name in ("config.yaml", "metrics.json", SOLUTION_FILE, "checkpoints"):
        if (path / name).exists():
            raise InputError(f"{path} holds {name}, which the run would overwrite: choose another folder")


def project_of(folder: Path, directory: str) -> str:
    """Returns where a run's relative paths start: `directory`, or its new place if it was moved or copied."""
    started_in = Path(directory)
    for project in folder.parents:
        original = started_in / folder.relative_to(project)
        if (project / "outputs" / "mlflow.db").exists() and (original.exists() or not started_in.is_dir()):
            return str(project)
    return directory if started_in.is_dir() else str(Path.cwd())


def runs_in(folder: Path) -> list[RunFolder]:
    paths = sorted(folder.rglob(RUN_FILE), key=lambda path: (len(str(path)), path))
    return [RunFolder(path.parent) for path in paths]
