"""The weights of new nodes, from a user's container to runs of checked rows."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.algorithms.outliers import DenseRows, Rows, SparseRows
from torchsponge.graph import Conversion, signed_values, to_tensor
from torchsponge.support.containers import as_pandas, is_instance, places_by_name

_ENTRIES_AT_ONCE = 2**22


def as_table(
    weights: Any, names: Sequence[Hashable] | None, size: int, sample: Tensor | None
) -> Any:
    """Return a tensor or SciPy matrix with a column for each of `size` nodes, or the `sample`."""
    weights, chosen = as_pandas(weights, xarray=True), None if sample is None else sample.tolist()
    width = size if chosen is None else len(chosen)
    if is_instance(weights, "pandas", "DataFrame"):
        nodes = names or range(size)
        wanted = list(nodes) if chosen is None else [nodes[i] for i in chosen]
        weights = _by_name(weights, wanted, are_named=names is not None)
    table = weights if hasattr(weights, "tocoo") else to_tensor(weights, "weights").detach()
    if len(table.shape) != 2 or table.shape[1] not in (size, width):
        raise ValueError(
            f"weights must have a row for each new node, and a column for each of the {size:,} "
            f"clustered ones, but has shape {list(table.shape)}."
        )
    if table.shape[1] == width:
        return table
    if not isinstance(table, Tensor):
        return table.tocsc()[:, chosen]
    table = table if table.layout == torch.strided else table.to_sparse_coo()
    return table.index_select(1, torch.tensor(chosen, device=table.device))


def _by_name(frame: Any, nodes: list[Hashable], are_named: bool) -> Any:
    """Pick the columns of the `nodes`. Others, such as the new nodes' own, are left out."""
    places = places_by_name(nodes, list(frame.columns))
    lacking = [node for node, place in zip(nodes, places, strict=True) if place is None]
    if not lacking:
        if (repeats := frame.columns.duplicated(keep=False)[places]).any():
            name = nodes[repeats.argmax()]
            raise ValueError(f"weights has more than one column for the node {name!r}. Keep one.")
        return frame.iloc[:, places]
    has_titles = list(frame.columns) != list(range(frame.shape[1]))
    if not are_named or not (has_titles or isinstance(lacking[0], int)):
        return frame  # One side has no names, so positions count.
    raise ValueError(
        f"weights has no column for {len(lacking):,} of the clustered nodes, such as "
        f"{lacking[0]!r}. Give each a column, with 0 for no edge."
    )


def runs_of_rows(
    table: Any, width: int, device: torch.device, conversion: Conversion | None = None
) -> Iterator[Rows]:
    """Yield so few rows at a time that `width` numbers for each entry take little memory."""
    if isinstance(table, Tensor) and table.layout == torch.strided:
        for run in table.split(max(_ENTRIES_AT_ONCE // table.shape[1], 1)):
            yield DenseRows(_converted(run.to(device, torch.float64), conversion, is_dense=True))
        return
    row, column, values = (part.to(device) for part in _entries(table))
    size, values = table.shape[0], _converted(values.double(), conversion, is_dense=False)
    height = max(_ENTRIES_AT_ONCE * size // (width * max(len(values), size, 1)), 1)
    tops = range(0, max(size, 1), height)
    starts = torch.searchsorted(row, row.new_tensor([*tops, size])).tolist()
    for top, start, stop in zip(tops, starts[:-1], starts[1:], strict=True):
        run = slice(start, stop)
        yield SparseRows(row[run] - top, column[run], values[run], min(height, size - top))


def _entries(table: Any) -> tuple[Tensor, Tensor, Tensor]:
    """List the entries of a sparse table, sorted by row and with repeats added up."""
    if isinstance(table, Tensor):
        table = table.to_sparse_coo().double().coalesce()
        return table.indices()[0], table.indices()[1], table.values()
    table = table.astype(np.float64).tocsr()
    table.sum_duplicates()
    table = table.tocoo()
    row, column, values = (to_tensor(p, "weights") for p in (table.row, table.col, table.data))
    return row.long(), column.long(), values


def _converted(values: Tensor, conversion: Conversion | None, is_dense: bool) -> Tensor:
    if not values.isfinite().all():
        raise ValueError("Some weights are NaN or infinite. Replace them; 0 means no edge.")
    if conversion is None:
        return values
    if conversion.meaning == "precision":
        raise ValueError(
            'The graph was made with meaning="precision", which needs a diagonal that new nodes '
            "lack. Cluster the partial correlations, and assign by those."
        )
    signed = signed_values(values, conversion.meaning, conversion.neutral)
    return signed if conversion.counts_zeros or not is_dense else signed.where(values != 0, 0)
