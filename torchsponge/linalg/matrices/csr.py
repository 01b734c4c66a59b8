"""The sparse product, on plain CSR arrays."""

import warnings
from functools import cache

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

_SLAB = 32


@cache
def spend_sparse_warnings() -> None:
    """Use up torch's notes on sparse tensors, which come once and tell our users nothing.

    It calls CSR a beta, and version 2.11 warns of unchecked invariants even where that was asked.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        empty = torch.zeros(1, 1, device="cpu").to_sparse_csr()
        torch.sparse_csr_tensor(
            empty.crow_indices(), empty.col_indices(), empty.values(), (1, 1), device="cpu"
        )


def csr_tensor(
    offsets: Tensor, columns: Tensor, values: Tensor, width: int | None = None
) -> Tensor:
    """A torch CSR tensor that shares its three arrays. It is square, unless it has a `width`."""
    spend_sparse_warnings()
    n = len(offsets) - 1
    return torch.sparse_csr_tensor(
        offsets, columns, values, (n, width or n), device=values.device, check_invariants=False
    )


def vector_width(columns: int) -> int:
    """The next block width that fills the vector units; a wider block is then no slower."""
    return 8 if columns <= 8 else -(-columns // 16) * 16


def csr_product(offsets: Tensor, columns: Tensor, values: Tensor | None, block: Tensor) -> Tensor:
    """The CSR matrix times `block` [any, m], without autograd. No `values` means all ones."""
    width = block.shape[1]
    if values is not None:
        on_cpu = block.device.type == "cpu"
        # embedding_bag has a fast kernel only for float32 on the CPU.
        if not on_cpu or block.dtype != torch.float32 or width <= 4:
            matrix = csr_tensor(offsets, columns, values, len(block))
            return matrix.mv(block[:, 0])[:, None] if width == 1 else matrix @ block.contiguous()
    # With many entries in a row, narrow slabs that stay in the cache beat one wide pass.
    if width > _SLAB and len(columns) > 8 * width * len(block) and block.device.type == "cpu":
        slabs = block.split(_SLAB, 1)
        return torch.cat([csr_product(offsets, columns, values, slab) for slab in slabs], 1)
    spare = vector_width(width) - width
    padded = (
        pad(block, (0, spare))
        if width > 16 and spare and len(columns) > 16 * len(block)
        else block.contiguous()
    )
    return embedding_bag(
        columns, padded, offsets, mode="sum", per_sample_weights=values, include_last_offset=True
    )[:, :width]
