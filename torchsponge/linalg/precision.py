"""Full precision for our own arithmetic, whatever the caller's training loop has set."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import torch

# The precision of products is one setting for the whole process. So the first thread in raises it,
# and the last one out puts it back.
_LOCK = threading.Lock()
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
    # From torch 2.9, each backend also has a setting of its own.
    mkldnn = torch.backends.mkldnn
    backends = [
        torch.backends.cuda.matmul,
        getattr(mkldnn, "matmul", 0),
        getattr(mkldnn, "conv", 0),
    ]
    own = [(each, each.fp32_precision) for each in backends if hasattr(each, "fp32_precision")]
    try:
        overall = torch.get_float32_matmul_precision()
    except RuntimeError:  # Those settings are in use.
        overall = "highest"
    reduced = [(each, value) for each, value in own if value in ("tf32", "bf16")]
    if overall != "highest":
        torch.set_float32_matmul_precision("highest")
    for each, _ in reduced:
        each.fp32_precision = "ieee"

    def restore() -> None:
        if overall != "highest":
            torch.set_float32_matmul_precision(overall)
        for each, value in reduced if overall == "highest" else own:
            each.fp32_precision = value

    return restore
