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


@contextmanager
def shown_progress(wanted: bool | None) -> Iterator[None]:
    """Show the current stage on one line of standard error; for None, only on a terminal."""
    if wanted is False or (wanted is None and _listener.get()):
        yield
        return
    from tqdm import tqdm

    with tqdm(
        bar_format="[{elapsed}] {desc}", leave=False, disable=False if wanted else None
    ) as line:
        current = ""

        def show(stage: str, detail: str) -> None:
            nonlocal current
            line.set_description_str(f"{stage} {detail}", refresh=stage != current)
            line.update()
            current = stage

        with reporting(show):
            yield


def report(stage: str, detail: str) -> None:
    if listener := _listener.get():
        listener(stage, detail)
