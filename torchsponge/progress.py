"""A hook through which long loops tell a front end what they are doing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, str], object]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting(callback: Listener) -> Iterator[None]:
    """Call `callback(stage, detail)` at each step of the work done inside the block."""
    token = _listener.set(callback)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, detail: str) -> None:
    if listener := _listener.get():
        listener(stage, detail)
