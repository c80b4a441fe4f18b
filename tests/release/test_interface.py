"""Every name, argument, config key and flag of every release still works."""

import importlib
import json
from functools import reduce
from pathlib import Path

import pytest
import released_interface as today

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*/interface.json")]


def released(part):
    return [pytest.param(*item, id=item[0]) for release in RELEASES for item in release[part].items()]


def find(path):
    module, _, names = path.partition(":")
    return reduce(getattr, names.split("."), importlib.import_module(module))


def breaks(then, now):
    """Why a call that suited the parameters `then` might not suit those of `now`."""
    positional = [name for name, kind, _ in then if kind.startswith("POSITIONAL")]
    if [name for name, kind, _ in now if kind.startswith("POSITIONAL")][: len(positional)] != positional:
        yield "the positional parameters moved"
    before, after = ({name: default for name, _, default in each} for each in (then, now))
    may_be_empty = {name for name, kind, _ in now if kind.startswith("VAR_")}
    for name in before.keys() | (after.keys() - may_be_empty):
        if name not in after:
            yield f"{name} is gone"
        elif name not in before and after[name] is None:
            yield f"{name} is new, and has no default"
        elif before.get(name) not in (None, after[name]):
            yield f"the default of {name} changed"


def test_names_and_signatures():
    described = today.library()
    for release in RELEASES:
        for path, then in release["library"].items():
            assert path in described
            assert not then or not list(breaks(then, described[path])), path


@pytest.mark.parametrize(
    "changed", [lambda b, a=1: 0, lambda a: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0, lambda a, *, b=1: 0]
)
def test_a_break_would_be_seen(changed):
    then = today.parameters(lambda a, b=1: 0)
    assert list(breaks(then, today.parameters(changed)))
    assert not list(breaks(then, today.parameters(lambda a, b=1, c=0, *, d=0, **e: 0)))


@pytest.mark.parametrize(("option", "keys"), released("configs"))
def test_config_keys_keep_their_values_and_targets(option, keys):
    now = today.config(*option.split())
    for key, value in keys.items():
        if str(value).startswith("fraclap."):
            assert find(value) is find(now[key])
        else:
            assert now[key] == value


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_commands_keep_their_flags(command, flags):
    assert set(flags) <= set(today.flags(command))
