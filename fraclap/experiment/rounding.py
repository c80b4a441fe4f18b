"""Writes a number to the digits that its error bar supports."""

import math


def rounded(value: float, bar: float | None, scientific: bool = False, digits: int = 3) -> str:
    """Rounds at the second digit of the bar, or without one to `digits` significant digits."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "∞"
    if bar and math.isfinite(bar):
        decimals = min(1 - _exponent(bar, 2), 14 - _exponent(value, 15))
    else:
        decimals = digits - 1 - _exponent(value, digits)
    # A value far below its bar keeps one digit.
    size = _exponent(value := round(value, decimals) or value, 15)
    if scientific or decimals < 0 or size < -3:
        return f"{value:.{max(size + decimals, 0)}e}"
    return f"{value:.{decimals}f}"


def with_bar(value: float, bar: float | None, scientific: bool = False, digits: int = 3) -> str:
    """Returns `value ± bar`, with two digits of the bar; the value alone if there is none."""
    text = rounded(value, bar, scientific, digits)
    return text if bar is None else f"{text} ± {rounded(bar, bar, 'e' in text)}"


def _exponent(number: float, digits: int) -> int:
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
