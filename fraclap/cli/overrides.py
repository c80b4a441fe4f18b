"""The command line of `train` and `estimate`: Hydra's overrides, and files of them."""

import argparse
from pathlib import Path

from fraclap.cli.arguments import command_parser
from fraclap.errors import InputError
from fraclap.experiment.configs.composition import options
from fraclap.experiment.configs.explanations import quoted
from fraclap.experiment.configs.settings_files import expand_files

_GROUPS = ("problem", "domain", "sampler", "network", "trainer", "experiment")


def config_parser(name: str, examples: str) -> argparse.ArgumentParser:
    groups = "\n".join(f"  {group:<12}{', '.join(options(group))}" for group in _GROUPS)
    parser = command_parser(name, f"groups:\n{groups}\n\nexamples:\n{examples}")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="or a .yaml file of them")
    parser.add_argument("-cd", "--config-dir", type=Path, help="a folder with further options of the groups")
    return parser


def read_overrides(arguments: argparse.Namespace) -> list[str]:
    overrides = expand_files(arguments.settings)
    if folder := arguments.config_dir:
        if not folder.is_dir():
            raise InputError(f"--config-dir must be a folder, got {folder}")
        overrides.append(f"hydra.searchpath=[{quoted(f'file://{folder.absolute()}')}]")
    return overrides
