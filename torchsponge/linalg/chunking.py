"""Long passes run in pieces, so that their temporaries stay in the cache."""

from collections.abc import Iterator

import torch


def chunks(length: int, device: torch.device, width: int = 1) -> Iterator[slice]:
    """Cover `length` items of `width` numbers each with slices of a size that suits `device`."""
    # An accelerator pays for each launch rather than for fresh pages, so it takes larger pieces.
    step = max(1, (2**18 if device.type == "cpu" else 2**24) // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))
