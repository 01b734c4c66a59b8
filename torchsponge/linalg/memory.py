"""Refuse a request that cannot fit, before anything is allocated."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _host_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(num_bytes: float, device: torch.device | str, what: str, remedy: str) -> None:
    """Raise a ValueError if `what`, which takes `num_bytes`, exceeds the device's whole memory."""
    device = torch.device(device)
    on_cuda = device.type == "cuda"
    total = torch.cuda.get_device_properties(device).total_memory if on_cuda else _host_bytes()
    if num_bytes > total:
        raise ValueError(
            f"{what} needs about {num_bytes / 2**30:,.1f} GiB, but the {device.type} device has "
            f"{total / 2**30:,.1f} GiB. {remedy}"
        )
