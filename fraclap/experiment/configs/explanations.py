"""Hydra's and OmegaConf's errors, reworded to say what would work."""

import difflib
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError, safe_load

from fraclap.errors import InputError
from fraclap.experiment.configs import CONF

_MEANT = {
    "s": "the order is alpha = 2s, so for s=0.5 write alpha=1",
    "k": "it belongs to `fraclap eigen`",
    "parameters": "write problem.parameters.NAME=...",
    "problem.parameters": "it belongs to problem=custom; for a problem of your own, put a + before it",
    "gradient": "it belongs on the command line of `fraclap estimate`",
    "tol": "did you mean tolerance?",
    **dict.fromkeys(("n", "N"), "M counts the walks from a point, P the points, and d the dimensions"),
    **dict.fromkeys(("dim", "dimension"), "did you mean d?"),
    **dict.fromkeys(
        ("t", "points", "output", "snap"), "it belongs to `fraclap estimate` and `fraclap predict`"
    ),
}


@contextmanager
def explained_config_errors() -> Iterator[None]:
    """Turns the errors of Hydra, OmegaConf and YAML into an `InputError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise InputError(_explain(error)) from error
    except RecursionError as error:
        raise InputError(
            "a config includes itself: if yours lists fraclap's `config`, give it another name"
        ) from error
    except ValueError as error:
        # Hydra has no error of its own for this one.
        if not str(error).startswith("Config group override must be"):
            raise
        raise InputError(
            "a group such as problem or domain needs an option's name, not null or a number"
        ) from error


def quoted(text: str) -> str:
    """Puts text in the quotes of Hydra's override grammar."""
    return QuotedString(text, Quote.single).with_quotes()


def key_of(override: str) -> str:
    return override.partition("=")[0]


def keys_of(options: str) -> set[str]:
    """Returns the keys of the built-in options that match a pattern, such as `domain/*`."""
    keys = {key for path in CONF.glob(f"{options}.yaml") for key in safe_load(path.read_bytes())}
    return keys - {"_target_", "defaults"}


def _explain(error: BaseException) -> str:
    summary = str(error).strip().partition("\n")[0]
    if isinstance(error, OverrideParseException):
        return _unparsed(error.override)
    if summary.startswith("Cannot find primary config"):
        return f"{summary.partition('. Check')[0]}: name its folder with --config-path"
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if (group, name) == ("hydra/sweeper", "optuna"):
            return "a search needs Hydra's Optuna sweeper: install fraclap's extra `optuna`"
        return f"unknown {group} {name!r}; the known ones are {', '.join(error.options)}"
    if ambiguous := re.match(r"Ambiguous value for argument '(.*)'", summary):
        override = ambiguous[1]
        return f"{override} lists several values: add -m to sweep, or for one text write {_requote(override)}"
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is required"
    cause = error if isinstance(error, OmegaConfBaseException) else error.__cause__
    if isinstance(cause, OmegaConfBaseException):
        if isinstance(cause, AttributeError | KeyError):
            return _unknown_key(cause)
        reason = str(cause).partition("\n")[0]
        return f"{cause.full_key}: {reason}" if cause.full_key else f"{summary}: {reason}"
    return " ".join(str(error).split())


def _unparsed(override: str) -> str:
    if "=" not in override:
        return f"expected key=value or a .yaml file, got {override!r}"
    return f"Hydra cannot read {override} as it stands. Quote the value twice: {_requote(override)}"


def _requote(override: str) -> str:
    key, _, value = override.partition("=")
    argument = f"{key}={quoted(value)}"
    return shlex.quote(argument) if re.search(r'["$`\\!]', argument) else f'"{argument}"'


def _unknown_key(error: OmegaConfBaseException) -> str:
    siblings = error.parent_node.keys() if hasattr(error.parent_node, "keys") else []
    known = [str(key) for key in siblings if key not in ("hydra", "_target_")]
    close = difflib.get_close_matches(str(error.key), known, n=1)
    hint = f" (did you mean {close[0]}?)" if close else ""
    key, same = str(error.full_key), [name for name in known if name.lower() == str(error.key).lower()]
    if key in _MEANT:
        hint = f" ({_MEANT[key]})"
    elif key in keys_of("problem/custom"):
        hint = f" (write problem=custom problem.{key}=...)"
    elif key.removeprefix("problem.") in keys_of("problem/custom"):
        hint = " (it belongs to problem=custom)"
    elif key in keys_of("domain/*"):
        hint = f" (did you mean domain.{key}?)"
    elif owners := [
        path.stem
        for path in CONF.glob("operator/*")
        if key.removeprefix("operator.") in keys_of(f"operator/{path.stem}")
    ]:
        hint = f" (write operator={owners[0]} operator.{error.key}=...)"
    elif same:
        hint = f" (did you mean {same[0]}?)"
    elif not close and "parameters" in known:
        hint = f" (for a number in a formula, write problem.parameters.{error.key}=...)"
    elif not close and str(error.full_key).startswith(("network.", "hydra.job.env_set.")):
        hint = f" (to add it, write +{error.full_key}=...)"
    return f"unknown key {error.full_key}{hint}; the keys there are: {', '.join(known) or 'none'}"
