"""Warnings, and the error for a missing optional package."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType, ModuleType


class SpongeWarning(UserWarning):
    """The result stands, but something about the input or the answer deserves a look."""


class ConvergenceWarning(SpongeWarning):
    """An iteration ended before it met its tolerance."""


Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[Held]:
    """Collect our warnings, and give none. Unlike `catch_warnings`, this is safe among threads."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning] = SpongeWarning) -> None:
    """Warn at the caller's own line, however deep inside the library the cause lies."""
    if (held := _held.get()) is not None:
        held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("torchsponge", "torch"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def release(held: Held) -> None:
    """Give the warnings that `held_warnings` collected."""
    for message, category in held:
        warn(message, category)


def require(module: str, *, package: str, purpose: str, install: str = "") -> ModuleType:
    """Import an optional `module`, or name the command that installs its `package`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported ({error}). "
            f"Install it with: pip install {install or package}"
        ) from error
