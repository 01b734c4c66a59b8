"""Full precision for our own arithmetic, whatever the caller's training loop has set."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import torch

# The precision of products is one setting for the whole process. So the first thread in raises it,
# and the last one out puts it back.
_LOCK = threading.Lock()
_REDUCED = ("tf32", "bf16")
_restore: list[Callable[[], None]] = []


@contextmanager
def full_precision() -> Iterator[None]:
    """No autocast, and no float32 products rounded to TensorFloat-32 or bfloat16."""
    with ExitStack() as stack:
        for device_type in ("cpu", "cuda"):
            if torch.is_autocast_enabled(device_type):
                stack.enter_context(torch.autocast(device_type, enabled=False))
        with _LOCK:
            _restore.append((lambda: None) if _restore else _raise_precision())
        try:
            yield
        finally:
            with _LOCK:
                _restore.pop()()


def _raise_precision() -> Callable[[], None]:
    """Returns what undoes it."""
    # From torch 2.9, each backend has a setting of its own, and inherits one if it has none. So
    # these go from the top down: one that still reads as reduced was set itself.
    backends, mkldnn = torch.backends, torch.backends.mkldnn
    levels = [backends.cuda.matmul, getattr(mkldnn, "matmul", None), getattr(mkldnn, "conv", None)]
    is_reduced = any(getattr(level, "fp32_precision", None) in _REDUCED for level in levels)
    levels = [backends, backends.cudnn, mkldnn, *levels] if is_reduced else []
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # Those settings are in use.
        overall = "highest"
    reduced = []
    for level in levels:
        value = getattr(level, "fp32_precision", None)
        if value in _REDUCED:
            reduced.append((level, value))
            level.fp32_precision = "ieee"  # type: ignore[union-attr]
    if overall != "highest":
        torch.set_float32_matmul_precision("highest")

    def restore() -> None:
        if overall != "highest":
            torch.set_float32_matmul_precision(overall)
        for level, value in reduced:
            level.fp32_precision = value  # type: ignore[union-attr]

    return restore
