"""Refuse a config's unknown names, and suggest the nearest known one."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


def check_choice(what: str, value: Any, valid: Collection[str]) -> None:
    if not isinstance(value, str) or value not in valid:
        nearest = get_close_matches(str(value).lower(), valid, n=1, cutoff=0)[0]
        raise ValueError(
            f"unknown {what} {value!r}; did you mean {nearest!r}? (valid: {', '.join(valid)})"
        )


def check_keys(table: dict[str, Any], valid: Collection[str], required: Iterable[str] = ()) -> None:
    for key in table:
        check_choice("key", key, valid)
    for key in required:
        if key not in table:
            raise ValueError(f"the key {key!r} is missing; add it")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in the config an error lies."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
