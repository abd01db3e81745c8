"""Numbers as users give them: one value, a list, an array or a range."""

import math
from collections.abc import Iterable, Mapping
from decimal import Decimal, DecimalException
from typing import Any

import numpy as np

from spgg.errors import SpggError

MAX_VALUES = 100_000


def meant(value: float, scale: float = 0.0) -> float:
    """The short decimal that a value misses by rounding error alone, as 4.199999999999999 does 4.2.

    `scale` is the size of the numbers that it was computed from. Values such as 1/3 stay as they are.
    """
    if not math.isfinite(value) or value == float(f"{value:.10g}"):
        return value + 0.0
    size = max(abs(value), scale)
    single = size < 1e38 and float(np.float32(value)) == value and value != float(f"{value:.12g}")
    for digits in range(1, 7 if single else 11):
        short = round(value, digits - 1 - math.floor(math.log10(size)))
        # float32 errors add up along an `arange`. There, the next two digits must be all noise.
        allowed = min(2e-5, 10.0 ** -(digits + 2)) if single else 1e-13
        if abs(short - value) <= allowed * size or (single and np.float32(short) == np.float32(value)):
            return short + 0.0
    return value


def inclusive_range(name: str, word: str) -> list[float]:
    try:
        first, last, step = (Decimal(part) for part in word.split(":"))
    except (DecimalException, ValueError):
        raise SpggError(f"{name} cannot be {word}. Write a range as FIRST:LAST:STEP, such as 2:6:0.1.") from None
    if not all(part.is_finite() and math.isfinite(part) for part in (first, last, step)) or float(step) <= 0:
        raise SpggError(f"The range {word} of {name} needs finite numbers and a step above 0.")
    if last < first:
        raise SpggError(f"The range {word} of {name} is reversed. Write {last}:{first}:{step}.")
    if (last - first) / step >= MAX_VALUES:
        raise SpggError(f"The range {word} of {name} has more than {MAX_VALUES:,} values. Use a larger step.")
    return [float(first + index * step) for index in range(int((last - first) / step) + 1)]


def items(name: str, given: Any) -> list[Any]:
    """The single values in a number, a sequence, or text such as `0,0.5`."""
    if isinstance(given, str):
        found: list[Any] = [item.strip() for item in given.split(",")]
    elif isinstance(given, Iterable) and not isinstance(given, Mapping) and getattr(given, "ndim", 1) != 0:
        found = list(given)
    else:
        found = [given]
    found = [item.item() if getattr(item, "ndim", None) == 0 else item for item in found]
    if not found or any(item is None or (isinstance(item, str) and not item) for item in found):
        raise SpggError(f"{name} has an empty value in {given!r}. Give a value, a list or a range.")
    return found


def split(name: str, given: Any) -> list[Any]:
    """`items`, with ranges such as `2:6:0.1` written out."""
    found: list[Any] = []
    for item in items(name, given):
        if getattr(item, "ndim", 0):
            raise SpggError(f"{name} cannot be an array of several dimensions. Give a value, a list or a range.")
        found += inclusive_range(name, item) if isinstance(item, str) and ":" in item else [item]
    return found


def all_meant(values: list[Any]) -> list[Any]:
    """`meant` for each float. In an evenly spaced list, the errors are those of its largest value."""
    if not values or not all(isinstance(value, float) for value in values):
        return values
    gaps = np.diff(values)
    even = len(values) > 2 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0)
    return [meant(value, max(map(abs, (values[0], values[-1]))) * even) for value in values]


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    try:
        if not isinstance(given, bool) and float(given).is_integer() and least <= float(given) <= most:
            return int(float(given))
    except (TypeError, ValueError):
        pass
    raise SpggError(f"{name} cannot be {given}. Give one whole number from {least} to {most:,}.")


def finite_number(name: str, given: Any) -> float:
    try:
        if not isinstance(given, bool) and math.isfinite(float(given)):
            return float(given) + 0.0
    except (TypeError, ValueError):
        pass
    raise SpggError(f"{name} cannot be {given}. Give a finite number.")
