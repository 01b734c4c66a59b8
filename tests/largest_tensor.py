"""A watch on memory that doesn't depend on the allocator."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class LargestTensor(TorchDispatchMode):
    """`largest` is the number of entries in the largest dense result of any operation."""

    largest = 0

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # That would slow every call.

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        for item in [result] if isinstance(result, torch.Tensor) else tree_leaves(result):
            if isinstance(item, torch.Tensor) and item.layout == torch.strided:
                self.largest = max(self.largest, item.numel())
        return result
