"""Checks of option values, with messages that name the option."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeVar

Option = TypeVar("Option")


def whole_number(name: str, value: object, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "zero or a positive" if or_zero else "a positive"
        raise ValueError(f"{name} must be {kind} finite number, not {value!r}.")
    return number


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    if not any(value is choice or value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.")


def plain(value: Option) -> Option:
    """A NumPy scalar as Python's own. The compiler takes the former for a tensor."""
    is_numpy = type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0
    return value.item() if is_numpy else value  # type: ignore[attr-defined]
