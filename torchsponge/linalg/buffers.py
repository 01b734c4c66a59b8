"""Large tensors that are cheap to touch for the first time."""

import math

import numpy as np
import torch
from torch import Tensor

_LARGE_BYTES = 2**22


def empty(like: Tensor, *shape: int, dtype: torch.dtype | None = None) -> Tensor:
    """`like.new_empty`, but on Linux about four times as fast to fill if it is large.

    NumPy asks the system for huge pages, and torch pays a page fault for every 4 KiB.
    """
    dtype = dtype or like.dtype
    size = math.prod(shape) * dtype.itemsize
    if like.device.type != "cpu" or size < _LARGE_BYTES:
        return like.new_empty(shape, dtype=dtype)
    memory = np.empty(size + 64, dtype=np.uint8)
    start = -memory.ctypes.data % 64  # Rows then begin on cache lines, as torch's own do.
    storage = torch.from_numpy(memory[start : start + size]).untyped_storage()
    return like.new_empty(0, dtype=dtype).set_(storage).resize_(shape)
