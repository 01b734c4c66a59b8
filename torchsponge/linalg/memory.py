"""Refuse a request that cannot fit, before anything is allocated."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import torch

_OWN_GROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_OWN_SIZES = Path("/proc/self/statm")


@cache
def _host_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with suppress(ValueError, OSError):  # The file is absent, or says "max".
            limits.append(int(path.read_text()))
    return min([*limits, *_own_limits()])


def _own_limits() -> Iterator[int]:
    """What `ulimit -v` and `-d` leave. They also count the libraries that are already loaded."""
    if sys.platform == "win32":
        return
    import resource

    in_use = [0] * 6
    with suppress(OSError):
        in_use = [int(pages) * resource.getpagesize() for pages in _OWN_SIZES.read_text().split()]
    for kind, used in (resource.RLIMIT_AS, in_use[0]), (resource.RLIMIT_DATA, in_use[5]):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield max(limit - used, limit // 8)


def _limit_files() -> Iterator[Path]:
    """A container, Slurm or systemd may set a limit on our control group, or on any above it."""
    groups: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    # Version 2 has one tree, whose controller has no name. Version 1 has a tree for each.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups.get(controller, "").lstrip("/"))
        for folder in (own, *own.parents):
            yield _CGROUP_ROOT / controller / folder / name


def total_memory(device: torch.device | str) -> float:
    on_cuda = torch.device(device).type == "cuda"
    return torch.cuda.get_device_properties(device).total_memory if on_cuda else _host_bytes()


def require_memory(num_bytes: float, device: torch.device | str, what: str, remedy: str) -> None:
    """Raise a ValueError if `what`, which takes `num_bytes`, exceeds the device's whole memory."""
    device, total = torch.device(device), total_memory(device)
    if num_bytes > total:
        raise ValueError(
            f"{what} needs about {num_bytes / 2**30:,.1f} GiB, but the {device.type} device has "
            f"{total / 2**30:,.1f} GiB. {remedy}"
        )
