"""The one meaning of a list of entries, and the form that every graph is stored in.

Entries repeated in one direction add up. A pair's weight is the mean (or the sum) of the
directions that are present. Self-loops and zeros are dropped. The canonical form lists each
pair in both directions, sorted by row and then by column.
"""

import numpy as np
import torch
from torch import Tensor

from torchsponge.diagnostics import warn
from torchsponge.graph.tensors import require_finite
from torchsponge.linalg import chunks
from torchsponge.support.checks import one_of

# Odd 62-bit multipliers; any well-mixed pair serves.
_MIXERS = (0x2545F4914F6CDD1D, 0x3C6EF372FE94F82B)
# From here on, SciPy's counting sort repays its import.
_MANY_ENTRIES = 2**17


def canonical_edges(
    edge_index: Tensor,
    edge_weight: Tensor,
    num_nodes: int,
    symmetrize: str = "mean",
    *,
    from_numpy: bool = False,
) -> tuple[Tensor, Tensor]:
    """Weights that come `from_numpy` have no history, tangents or transforms to preserve."""
    one_of("symmetrize", symmetrize, ("mean", "sum"))
    # Weights under autograd are always merged, so that both directions share their gradient.
    tracked = edge_weight.requires_grad and torch.is_grad_enabled()
    may_be_kept = symmetrize == "mean" and not tracked
    if may_be_kept and is_canonical(edge_index[0], edge_index[1], edge_weight, num_nodes):
        return edge_index, edge_weight
    if from_numpy and edge_index.is_cpu and num_nodes < 2**30 and len(edge_weight) >= _MANY_ENTRIES:
        return _merge_by_counting(edge_index.numpy(), edge_weight.numpy(), num_nodes, symmetrize)
    return EdgeMerger(edge_index, num_nodes).merge(edge_weight, symmetrize)


def is_canonical(rows: Tensor, columns: Tensor, edge_weight: Tensor, num_nodes: int) -> bool:
    """Recognize canonical input without a sort: mirrored entries cancel in a 64-bit checksum."""
    bits = edge_weight.detach().view(
        torch.int64 if edge_weight.element_size() == 8 else torch.int32
    )
    checksum = rows.new_zeros((), dtype=torch.int64)
    least_step = checksum + 1  # Below 1 after a repeat, a self-loop or a zero.
    previous = checksum.new_full((1,), -1)
    for number, part in enumerate(chunks(len(bits), bits.device)):
        row, col = rows[part].long(), columns[part].long()
        key = torch.add(col, row, alpha=num_nodes)
        side = (col - row).sign_()
        present = torch.minimum(side.count_nonzero(), edge_weight[part].count_nonzero())
        steps = [least_step, key[0] - previous[0], present - len(key) + 1]
        least_step = torch.stack(steps + ([key.diff().min()] if len(key) > 1 else [])).min()
        previous = key[-1:]
        # Unsorted input shows at once. Later parts are spared the wait for the device.
        if number == 0 and least_step < 1:
            return False
        mixed = torch.minimum(key, torch.add(row, col, alpha=num_nodes)).mul_(_MIXERS[0])
        mixed ^= bits[part]
        for mixer in _MIXERS:
            mixed ^= mixed >> 29
            mixed *= mixer
        checksum += mixed.mul_(side).sum()
    return bool((checksum == 0) & (least_step >= 1))


def _merge_by_counting(
    index: np.ndarray, weight: np.ndarray, n: int, symmetrize: str
) -> tuple[Tensor, Tensor]:
    """What `EdgeMerger` does, by counting sorts in 32 bits: several times faster on a CPU."""
    from scipy.sparse import csr_array

    # Each pair has a slot for each direction, side by side in the row of its lower end.
    low, slot = np.empty((2, len(weight)), dtype=np.int32)
    for part in chunks(len(weight), torch.device("cpu"), 4):
        source, target = index[:, part]
        low[part] = np.minimum(source, target)
        slot[part] = 2 * np.maximum(source, target) + (source > target)
    if (loops := index[0] == index[1]).any():
        weight = np.where(loops, 0, weight)
    slots = csr_array((weight, (low, slot)), shape=(n, 2 * n))
    del low, slot, weight
    slots.eliminate_zeros()
    values, high, starts = slots.data, slots.indices, slots.indptr
    high >>= 1
    is_second = np.r_[False, high[1:] == high[:-1], False]
    is_second[starts] = False
    second = np.flatnonzero(is_second)
    upward, downward = torch.from_numpy(values[second - 1]), torch.from_numpy(values[second])
    if symmetrize == "mean" and not torch.equal(upward, downward):
        typical = torch.tensor(np.abs(values).mean())
        warn_of_disagreements(int(count_disagreements(upward, downward, typical)))
    merged = upward + downward if symmetrize == "sum" else mean_of_present(upward, downward)
    values[second - 1], values[second] = merged.numpy(), 0
    upper = csr_array((values, high, starts), shape=(n, n))
    upper.eliminate_zeros()
    both = upper + upper.T
    del slots, upper, values, high
    # The row of each entry is a running count of the rows that have begun.
    edge_index = np.zeros((2, both.nnz), dtype=np.int64)
    rows = np.flatnonzero(np.diff(both.indptr))
    edge_index[0, both.indptr[rows]] = np.diff(rows, prepend=0)
    np.cumsum(edge_index[0], out=edge_index[0])
    edge_index[1] = both.indices
    result = torch.from_numpy(edge_index), torch.from_numpy(both.data)
    require_finite(*result)
    return result


class EdgeMerger:
    """The sorting that one `edge_index` needs, done once for any number of weight vectors."""

    def __init__(self, edge_index: Tensor, num_nodes: int, *, warned: bool = False) -> None:
        self.warned = warned
        source, target = edge_index
        key = torch.minimum(source, target).mul_(num_nodes).add_(torch.maximum(source, target))
        key, order = key.masked_fill_(source == target, -1).sort()
        key, pair = torch.unique_consecutive(key, return_inverse=True)
        # Each pair has a slot for each direction. All self-loops share the first pair.
        self._num_slots = 2 * len(key)
        self._slot = torch.empty_like(pair).index_copy_(0, order, pair)
        self._slot.add_(source > target, alpha=len(key))
        self._first_pair = int(len(key) > 0 and key[0] < 0)
        del order, pair

        key = key[self._first_pair :]
        low = key.div(max(num_nodes, 1), rounding_mode="floor")
        high = key.sub(low, alpha=num_nodes).int()
        low = low.int()
        # Pairs are in (low, high) order, so a stable sort by row leaves the columns ascending.
        row, order = torch.cat([high, low]).sort(stable=True)
        self._edge_index = edge_index.new_empty((2, len(row)))
        self._edge_index[0] = row
        self._edge_index[1] = torch.cat([low, high]).index_select(0, order)
        self._pair_of_entry = order.sub_(order.ge(len(key)).to(torch.int8), alpha=len(key))

    def merge(self, edge_weight: Tensor, symmetrize: str = "mean") -> tuple[Tensor, Tensor]:
        slots = edge_weight.new_zeros(self._num_slots).index_add_(0, self._slot, edge_weight)
        upward, downward = slots.view(2, self._num_slots // 2)[:, self._first_pair :]
        if symmetrize == "sum":
            merged = upward + downward
        else:
            if not (self.warned or torch.equal(upward, downward)):
                typical = torch.maximum(upward.detach().abs(), downward.detach().abs()).mean()
                self.warned = warn_of_disagreements(
                    int(count_disagreements(upward, downward, typical))
                )
            merged = mean_of_present(upward, downward)
        edge_index, weight = self._edge_index, merged.index_select(0, self._pair_of_entry)
        if merged.count_nonzero() < len(merged):
            kept = weight.detach().nonzero().squeeze(1)
            edge_index, weight = edge_index.index_select(1, kept), weight.index_select(0, kept)
        require_finite(edge_index, weight)
        return edge_index, weight


def mean_of_present(upward: Tensor, downward: Tensor) -> Tensor:
    """The mean of two directions, or the one that is not zero."""
    both = upward.detach().bool() & downward.detach().bool()
    share = both.to(upward.dtype).mul_(-0.5).add_(1)
    return torch.addcmul(upward * share, downward, share)


@torch.no_grad()
def count_disagreements(upward: Tensor, downward: Tensor, typical: Tensor) -> Tensor:
    # A computed matrix, such as a correlation, is symmetric only up to rounding.
    rounding = torch.maximum(upward.abs(), downward.abs()).add_(typical * 0.1).mul_(1e-5)
    differs = (upward - downward).abs_() > rounding
    return differs.logical_and_(upward).logical_and_(downward).count_nonzero()


def warn_of_disagreements(count: int) -> bool:
    if count:
        warn(
            f"The two directions disagree for {count:,} pair(s) of nodes, so each pair takes their "
            "mean. To add them, set symmetrize='sum' where the graph is read or embedded."
        )
    return count > 0
