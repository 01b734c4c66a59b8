"""Warnings, and the error for a missing optional package."""

import sys
import warnings
from importlib import import_module
from types import FrameType, ModuleType


class SpongeWarning(UserWarning):
    """The result stands, but something about the input or the answer deserves a look."""


class ConvergenceWarning(SpongeWarning):
    """An iteration ended before it met its tolerance."""


def warn(message: str, category: type[Warning] = SpongeWarning) -> None:
    """Warn at the caller's own line, however deep inside the library the cause lies."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("torchsponge", "torch"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require(module: str, *, package: str, purpose: str) -> ModuleType:
    """Import an optional `module`, or name the command that installs its `package`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported ({error}). "
            f"Install it with: pip install {package}"
        ) from error
