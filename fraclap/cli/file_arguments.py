"""How `estimate` and `predict` take their files and times: as key=value, as --key value, or by place."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fraclap.errors import InputError

_MEANINGS = {
    "points": ("FILE", "a table, a .npy file or a mesh"),
    "output": ("FILE", ".csv, .tsv, .txt, .dat, .npy, or .vtu for ParaView"),
    "t": ("T1,T2,...", "times for every point, if the file has no column t"),
    "snap": ("DISTANCE", "points this near the boundary count as on it"),
    "solution": ("PATH", "a run's folder, or a saved solution"),
    "guide": ("PATH", "a solution that guides the walks"),
}
SHARED_KEYS = ("points", "output", "t", "snap")


def add_file_arguments(parser: argparse.ArgumentParser, keys: Sequence[str]) -> None:
    for key in keys:
        metavar, meaning = _MEANINGS[key]
        flags = ["-o"] * (key == "output") + [f"--{key}"]
        parser.add_argument(*flags, action="append", metavar=metavar, help=f"{meaning}; or {key}={metavar}")


def take_file_arguments(arguments: argparse.Namespace, words: list[str], keys: Sequence[str]) -> list[str]:
    """Sets each key of `arguments` to its one value or None, and returns the other words.

    So a path needs none of Hydra's quoting.
    """
    for key in keys:
        given = [word.partition("=")[2] for word in words if word.startswith(f"{key}=")]
        given = [text[1:-1] if text[:1] == text[-1:] in ("'", '"') else text for text in given]
        given += getattr(arguments, key) or []
        if (len(given) > 1 and key != "t") or "" in given:
            raise InputError(
                f"give one {key}={_MEANINGS[key][0]}, not {len(given) if all(given) else 'an empty one'}"
            )
        setattr(arguments, key, given[-1] if given else None)
    return [word for word in words if not word.startswith(tuple(f"{key}=" for key in keys))]


def fill_by_place(arguments: argparse.Namespace, bare: list[str], keys: Sequence[str]) -> None:
    """Gives words without a key to those of `keys` that are unset. All of them become paths."""
    waiting = list(bare)
    for key in keys:
        given = getattr(arguments, key)
        # A stray word must not be overwritten for want of a name.
        if given is None and waiting and (key != "output" or not Path(waiting[0]).exists()):
            given = waiting.pop(0)
        if given is None:
            wanted = " and one ".join(f"{each}={_MEANINGS[each][0]}" for each in keys)
            verb = "are" if key == "points" else "is"
            raise InputError(f"the {key} {verb} missing: the command needs one {wanted}")
        setattr(arguments, key, Path(given).expanduser())
    if waiting:
        raise InputError(f"expected key=value, got {waiting[0]!r}, and all the files are named already")
