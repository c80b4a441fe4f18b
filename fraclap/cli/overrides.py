"""The command line of `train` and `estimate`: Hydra's overrides, files of them, and where configs lie."""

import argparse
from collections.abc import Collection
from pathlib import Path

from hydra.types import RunMode

from fraclap.cli.arguments import command_parser
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import Composer, options
from fraclap.experiment.configs.explanations import CUSTOM_KEYS
from fraclap.experiment.configs.invocation import DEFAULT_CONFIG, Invocation
from fraclap.experiment.configs.settings_files import is_settings_file, read_settings

_GROUPS = ("problem", "domain", "sampler", "network", "trainer", "experiment")
# T and beta are keys of built-in problems too.
_CUSTOM_KEYS = {f"problem.{name}" for name in CUSTOM_KEYS if name not in ("T", "beta")}


def config_parser(name: str, examples: str) -> argparse.ArgumentParser:
    groups = "\n".join(f"  {group:<12}{', '.join(options(group))}" for group in _GROUPS)
    parser = command_parser(name, f"groups:\n{groups}\n\nexamples:\n{examples}")
    add_config_arguments(parser)
    return parser


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="or a .yaml file of them")
    parser.add_argument("-cn", "--config-name", help="a primary config of your own")
    parser.add_argument("-cp", "--config-path", help="the folder of that config")
    parser.add_argument("-cd", "--config-dir", help="a folder with further options of the groups")


class CommandLine:
    """Turns arguments into Hydra's.

    The command line wins over files, and a later file over an earlier one.
    """

    def __init__(
        self, arguments: argparse.Namespace, problem: str | None = None, short_keys: Collection[str] = ()
    ) -> None:
        self._problem, self._short_keys = problem, short_keys
        self._files = read_settings(Path(word) for word in arguments.settings if is_settings_file(word))
        self._typed = [word for word in arguments.settings if not is_settings_file(word)]
        name, path = arguments.config_name, arguments.config_path
        if primary := self._files.primary:
            if name or path:
                raise InputError(
                    f"{primary} has a defaults list, so it is the primary config: drop -cn and -cp"
                )
            name, path = primary.name, str(primary.parent)
        self._bare = Invocation([], name or DEFAULT_CONFIG, path, arguments.config_dir)
        self.single = Composer(self._invocation([]))

    def is_sweep(self) -> bool:
        return bool(self.single.master.hydra.mode == RunMode.MULTIRUN)

    def has_idle_sweep(self) -> bool:
        """Tells whether values to sweep over stand in a file, which a single run ignores."""
        return bool(self._files.swept or self.single.master.hydra.sweeper.get("params"))

    def sweep(self) -> Invocation:
        return self._invocation(self._files.swept)

    def _invocation(self, swept: list[str]) -> Invocation:
        words = [*self._files.overrides, *swept, *self._typed]
        words = [f"problem.{word}" if _key(word) in self._short_keys else word for word in words]
        by_key = {_key(word): word for word in words}
        if self._problem:
            fixed = f"problem={self._problem}"
            if by_key.get("problem", fixed) != fixed:
                raise InputError(
                    f"{self._problem} takes no problem: its keys are {', '.join(self._short_keys)}"
                )
            by_key = {"problem": fixed} | by_key
        implied = []
        is_built_in = self._bare.config_name == DEFAULT_CONFIG and not self._bare.config_path
        if is_built_in and _CUSTOM_KEYS & set(map(_key, self._files.overrides)):
            # An experiment of the user's may have chosen the problem.
            is_chosen = "problem" in by_key or ("experiment" in by_key and self._bare.config_dir)
            implied += [] if is_chosen else ["problem=custom"]
        if (
            "network._target_" in {key.lstrip("+") for key in by_key}
            and "network" not in by_key
            and is_built_in
        ):
            # So that the built-in network's depth and activation do not become the user's.
            implied.append("network=python")
        return self._bare.only([*implied, *by_key.values()])


def _key(override: str) -> str:
    return override.partition("=")[0]
