"""Checks of the numbers that describe a random graph."""

import math
from numbers import Integral, Real
from typing import Any


def check_count(name: str, value: Any, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")


def check_probability(name: str, value: Any) -> None:
    if not (_is_finite_number(value) and 0 <= value <= 1):
        raise ValueError(f"{name} must be a number from 0 to 1, got {value!r}")


def check_above(name: str, value: Any, bound: float, *, or_equal: bool = False) -> None:
    if not (_is_finite_number(value) and (value >= bound if or_equal else value > bound)):
        relation = "of at least" if or_equal else "above"
        raise ValueError(f"{name} must be a finite number {relation} {bound}, got {value!r}")


def check_model(n: int, k: int, p: float, eta: float) -> None:
    """Check the four parameters that every block model shares."""
    check_count("n", n, 1)
    check_count("k", k, 1)
    if k > n:
        raise ValueError(f"k={k} clusters do not fit in n={n} nodes; lower k or raise n")
    check_probability("p", p)
    check_probability("eta", eta)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
