"""Turns a command line, and the YAML files of settings that it names, into Hydra's overrides."""

import argparse
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fraclap.cli import command_parser
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import DEFAULT_CONFIG, Composer, Invocation, options
from fraclap.experiment.configs.explanations import key_of, keys_of, quoted
from fraclap.experiment.sweeps.ranges import spelled_out

_GROUPS = ("problem", "domain", "operator", "sampler", "network", "trainer", "experiment")
# Hydra knows no keys below these, so each is an addition.
_OPEN = ("hydra.job.env_set.", "hydra.callbacks.")
_PARAMS = "hydra.sweeper.params."
_FORMULA_KEY = r"alpha|operator\.factor|problem\.(?:[fgc]|guess|exact|initial|obstacle|drift)"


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
    """A command's arguments as Hydra's: those of a `single` run, or those of a `sweep`.

    The command line wins over files, and a later file over an earlier one.
    """

    def __init__(
        self, arguments: argparse.Namespace, problem: str | None = None, short_keys: Collection[str] = ()
    ) -> None:
        self._problem, self._short_keys = problem, short_keys
        typed = {word: _params_in(word) for word in arguments.settings if not is_settings_file(word)}
        self._typed = [word for word in arguments.settings if word in typed and not typed[word]]
        files = [(Path(word), _read(Path(word))) for word in arguments.settings if is_settings_file(word)]
        name, path = arguments.config_name, arguments.config_path
        # Hydra itself reads a file that has a defaults list.
        if primaries := [file for file, content in files if "defaults" in content]:
            primary, *others = primaries
            if others:
                raise InputError(f"only one file can have a defaults list, got {primary} and {others[0]}")
            if name or path:
                raise InputError(
                    f"{primary} has a defaults list, so it is the primary config: drop -cn and -cp"
                )
            name, path = primary.name, str(primary.parent)
        items = [item for _, content in files if "defaults" not in content for item in _flatten(content)]
        self._in_files = [_override(key, value) for key, value in items if not key.startswith(_PARAMS)]
        self._swept = [f"{k.removeprefix(_PARAMS)}={value}" for k, value in items if k.startswith(_PARAMS)]
        self._swept += [sweep for sweeps in typed.values() for sweep in sweeps]
        self._bare = Invocation([], name or DEFAULT_CONFIG, path, arguments.config_dir)
        self.single = Composer(self._invocation([]))

    def is_sweep(self) -> bool:
        return bool(self.single.master.hydra.mode == RunMode.MULTIRUN)

    def has_idle_sweep(self) -> bool:
        """Tells whether values to sweep over stand in `hydra.sweeper.params`, which a single run ignores."""
        return bool(self._swept or self.single.master.hydra.sweeper.get("params"))

    def sweep(self) -> Invocation:
        return spelled_out(self._invocation(self._swept))

    def _invocation(self, swept: list[str]) -> Invocation:
        words = [*self._in_files, *swept, *self._typed]
        short = rf"^\+*(?=({'|'.join(self._short_keys)})[.=])"
        words = [re.sub(short, r"\g<0>problem.", word) if self._short_keys else word for word in words]
        by_key = {key_of(word): word for word in map(_as_meant, words)}
        if self._problem:
            fixed = f"problem={self._problem}"
            if by_key.get("problem", fixed) != fixed:
                raise InputError(
                    f"{self._problem} takes no problem: its keys are {', '.join(self._short_keys)}"
                )
            by_key = {"problem": fixed} | by_key
        implied = []
        is_built_in = self._bare.config_name == DEFAULT_CONFIG and not self._bare.config_path
        # T and beta are keys of built-in problems too.
        custom_keys = {f"problem.{name}" for name in keys_of("problem/custom") - {"T", "beta"}}
        if is_built_in and custom_keys & {".".join(key_of(word).split(".")[:2]) for word in self._in_files}:
            # An experiment of the user's may have chosen the problem.
            is_chosen = "problem" in by_key or ("experiment" in by_key and self._bare.config_dir)
            implied += [] if is_chosen else ["problem=custom"]
        has_own_network = "network._target_" in {key.lstrip("+") for key in by_key}
        if is_built_in and has_own_network and "network" not in by_key:
            # So that the built-in network's depth and activation do not become the user's.
            implied.append("network=python")
        return self._bare.only([*implied, *by_key.values()])


def _as_meant(word: str) -> str:
    """Quotes a formula that Hydra cannot read, unless a comma may list several. A parameter may have a +."""
    if (formula := re.fullmatch(rf"({_FORMULA_KEY})=([^,'\"$]+)", word)) and not _parsed(word):
        return f"{formula[1]}={quoted(formula[2])}"
    return f"+{word}" if word.startswith("+problem.parameters.") else word


def _params_in(word: str) -> list[str]:
    """Returns the sweeps that a word puts in `hydra.sweeper.params`, to which Hydra cannot add if null."""
    key, _, text = word.lstrip("+").partition("=")
    if not f"{key}.".startswith(_PARAMS) or not (override := _parsed(word)):
        return []
    value = text if override.is_sweep_override() else override.value()
    return [f"{k.removeprefix(_PARAMS)}={v}" for k, v in _flatten({key: value}) if k.startswith(_PARAMS)]


def _parsed(word: str) -> Override | None:
    try:
        return OverridesParser.create().parse_overrides([word])[0]
    except HydraException:
        return None


def is_settings_file(word: str) -> bool:
    return word.lower().endswith((".yaml", ".yml")) and "=" not in word


def _read(path: Path) -> dict[Any, Any]:
    try:
        # As bytes, so that YAML's own reader finds the encoding.
        with path.open("rb") as file:
            content = OmegaConf.to_container(OmegaConf.load(file))
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} is not text at byte {error.position}: save it as UTF-8") from None
    except (OSError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict) or not content:
        raise InputError(f"{path} must hold lines of the form `key: value`")
    return content


def _flatten(mapping: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in mapping.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _flatten(value, f"{key}.")
        else:
            is_argument = "_target_" in mapping and name != "_target_"
            is_new = (is_argument or key.startswith(_OPEN)) and not key.startswith(("+", "~"))
            yield f"++{key}" if is_new else key, value


def _override(key: str, value: Any) -> str:
    return f"{key}={value if _is_sweep(key, value) else _literal(value)}"


def _is_sweep(key: str, value: Any) -> bool:
    """Tells whether a value is a sweep such as `0.5,1.5`, and not a formula or a path with a comma in it."""
    if (
        not isinstance(value, str)
        or key.lstrip("+").startswith(("hydra.", "targets"))
        or os.path.exists(value)
    ):
        return False
    return bool((override := _parsed(f"{key}={value}")) and override.is_sweep_override())


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        return quoted(value)
    return "null" if value is None else repr(value)
