"""Spells out the sweeps whose values Hydra or its Optuna sweeper would get wrong, or would draw anew.

Hydra sorts and casts a range by its ends, and adds a float step in binary, so that it may reach its stop.
Here a range is a list from the start, which Hydra's other functions treat rightly.
"""

import math
from decimal import Decimal
from itertools import pairwise

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep
from hydra.errors import HydraException

from fraclap.errors import InputError
from fraclap.experiment.configs.composition import Composer, Invocation
from fraclap.experiment.configs.explanations import key_of
from fraclap.experiment.sweeps.grid import is_optuna, sweep_overrides, uses_grid_sampler

_MOST_VALUES = 10**6


def spelled_out(invocation: Invocation) -> Invocation:
    """Returns a new sweep's invocation, in which each key takes the values that Hydra's grammar defines."""
    composer = Composer(invocation)
    sweeper = composer.master.hydra.sweeper
    words = {key_of(word): word for word in invocation.overrides}
    for key, override in sweep_overrides(composer).items():
        listed = is_optuna(sweeper) and override.is_sweep_override() and key in (sweeper.params or {})
        if listed and not composer.parse([f"{key}={sweeper.params[key]}"])[0].is_sweep_override():
            raise InputError(
                f"Optuna would ignore {override.input_line}, as hydra.sweeper.params fixes {key}"
            )
        if not override.is_discrete_sweep():
            continue
        given = override.value()
        texts = list((_listed(override) if override.is_range_sweep() else override).sweep_string_iterator())
        if not texts:
            raise InputError(f"{override.input_line} has no values")
        if is_optuna(sweeper):
            is_ordered = isinstance(given, RangeSweep) and not (given.shuffle or uses_grid_sampler(sweeper))
            words[key] = f"{key}={(is_ordered and _closed_range(texts)) or ','.join(texts)}"
        elif not _is_right(override, texts):
            words[key] = f"{key}={','.join(texts)}"
    return invocation.only(list(words.values()))


def _listed(override: Override) -> Override:
    """Parses an override again, with its range as the list start + i·step, in decimal arithmetic."""

    def listed_range(start: float, stop: float | None = None, step: float = 1) -> ChoiceSweep:
        numbers = (0, start, step) if stop is None else (start, stop, step)
        if not step or not all(map(math.isfinite, numbers)):
            raise ValueError("a range needs finite ends, and a step other than 0")
        first, end, stride = (Decimal(repr(number)) for number in numbers)
        if (count := math.ceil((end - first) / stride)) > _MOST_VALUES:
            raise ValueError(f"it has over {_MOST_VALUES:,} values: a search can take int(interval(a,b))")
        kind = int if all(isinstance(number, int) for number in numbers) else float
        return ChoiceSweep(list=[kind(first + index * stride) for index in range(count)])

    parser = OverridesParser.create()
    parser.functions.functions["range"] = listed_range
    try:
        return parser.parse_override(str(override.input_line))
    except HydraException as error:
        raise InputError(f"{override.input_line}: {error.__cause__}") from error


def _is_right(override: Override, texts: list[str]) -> bool:
    """Tells whether Hydra itself lists these values, in this order, at every launch."""
    given = override.value()
    if getattr(given, "shuffle", False) or getattr(given, "step", 1) == 0:
        return False
    return list(override.sweep_string_iterator()) == texts


def _closed_range(texts: list[str]) -> str | None:
    """Returns evenly spaced numbers as a range for Optuna, which includes the stop and needs a rising one."""
    numbers = sorted(set(map(Decimal, texts)))
    steps = {high - low for low, high in pairwise(numbers)}
    return f"range({numbers[0]},{numbers[-1]},{steps.pop()})" if len(steps) == 1 else None
