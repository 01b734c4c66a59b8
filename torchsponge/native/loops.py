"""The only way into the compiled loops. Each function checks all that its loop relies on.

Every loop has a twin in PyTorch, beside its caller, which asks `can_run` which of them to use.
Nothing here is differentiable.
"""

import ctypes
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.native.library import library

_REALS = (torch.float32, torch.float64)
_MOST_INT32 = 2**31 - 2
# A row of a block must fill a vector register.
_NARROWEST = 8


def can_run(tensor: Tensor) -> bool:
    """Tell whether the library is there, and can read this tensor's memory."""
    return tensor.is_cpu and type(tensor) is Tensor and library().loops is not None


def _for_c(argument: Tensor | int | float | None) -> ctypes._SimpleCData:
    if isinstance(argument, Tensor):
        return ctypes.c_void_p(argument.data_ptr())
    if isinstance(argument, float):
        return ctypes.c_double(argument)
    return ctypes.c_void_p() if argument is None else ctypes.c_int64(argument)


def _call(name: str, *arguments: Tensor | int | float | None) -> None:
    loop = getattr(library().loops, name)
    loop.restype = ctypes.c_bool
    if not loop(*map(_for_c, (torch.get_num_threads(), *arguments))):
        raise MemoryError(f"The memory ran out in {name}. Try a smaller graph, or fewer clusters.")


def _array(tensor: Tensor, dtype: torch.dtype | tuple[torch.dtype, ...], *shape: int) -> Tensor:
    """Return the tensor in row-major order, or raise if it is not what a loop expects."""
    dtypes = dtype if isinstance(dtype, tuple) else (dtype,)
    if not (can_run(tensor) and tensor.dtype in dtypes and tensor.shape == shape):
        raise ValueError(
            f"A compiled loop expected {dtype} {list(shape)} on the CPU, but got {tensor.dtype} "
            f"{list(tensor.shape)} on {tensor.device}."
        )
    return tensor.contiguous()


def _indices(tensor: Tensor, dtype: torch.dtype, length: int, limit: int, least: int = 0) -> Tensor:
    """Return `length` indices, or raise unless all are from `least` and below `limit`."""
    tensor = _array(tensor, dtype, length)
    if length:
        low, high = map(int, tensor.aminmax())
        if low < least or high >= limit:
            raise ValueError(
                f"The index {low if low < least else high} is out of range for {limit}."
            )
    return tensor


@dataclass(frozen=True)
class CheckedRows:
    """The int32 `offsets` and `columns` of a square CSR matrix. They are checked only once."""

    offsets: Tensor
    columns: Tensor

    def __post_init__(self) -> None:
        offsets = _array(self.offsets, torch.int32, max(len(self.offsets), 1))
        rises = bool((offsets[1:] >= offsets[:-1]).all())
        if not rises or int(offsets[0]) != 0 or int(offsets[-1]) != len(self.columns):
            raise ValueError(
                "The offsets of a CSR matrix must rise from 0 to its number of entries."
            )
        columns = _indices(self.columns, torch.int32, len(self.columns), self.size)
        vars(self).update(offsets=offsets, columns=columns)

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def holding(self, values: Tensor, dtype: torch.dtype | None = None) -> tuple:
        """Return the arguments by which a loop takes the matrix with these `values`."""
        values = _array(values, dtype or _REALS, len(self.columns))
        return self.size, self.offsets, self.columns, values


def is_canonical(rows: CheckedRows, values: Tensor) -> bool:
    """Tell whether a matrix is symmetric, sorted and finite, without repeats, loops or zeros."""
    answer = values.new_zeros(1, dtype=torch.bool)
    _call("check_canonical", *rows.holding(values), values.dtype == torch.float64, answer)
    return bool(answer)


def split_signs(rows: CheckedRows, values: Tensor, rare_sign: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the places of the rare sign's entries, the other's row sums, and the extreme sizes."""
    n, offsets, _, values = rows.holding(values)
    matrix = n, offsets, values, values.dtype == torch.float64, float(rare_sign)
    counts, summary = torch.zeros_like(offsets), values.new_empty(3, n)
    _call("survey_signs", *matrix, counts[1:], summary)
    rare_offsets = counts.cumsum(0, dtype=torch.int32)
    places = offsets.new_empty(int(rare_offsets[-1]), dtype=torch.int64)
    _call("list_rare", *matrix, rare_offsets, places)
    return places, summary[0].clone(), torch.stack([summary[1].min(), summary[2].max()])


def can_multiply(block: Tensor) -> bool:
    """Tell whether `sparse_product` can take this block [n, m]."""
    return block.dtype == torch.float32 and block.shape[1] >= _NARROWEST and can_run(block)


def sparse_product(
    rows: CheckedRows,
    values: Tensor,
    block: Tensor,
    diagonal: Tensor | None = None,
    less: Tensor | None = None,
) -> Tensor:
    """Return (matrix + `diagonal` [n, 1]) `block` - `less` in float32. This overwrites `less`."""
    shape = rows.size, max(block.shape[1], _NARROWEST)
    block = _array(block, torch.float32, *shape)
    if diagonal is not None:
        diagonal = _array(diagonal, torch.float32, rows.size, 1)
    if less is not None:
        less = _array(less, torch.float32, *shape)
    out = torch.empty_like(block) if less is None else less
    matrix = rows.holding(values, torch.float32)
    _call("sparse_product", *matrix, diagonal, shape[1], block, less, out)
    return out


def ward_trees(points: Tensor, mass: Tensor, tie_break: float) -> tuple[Tensor, Tensor]:
    """Return, for each point, whose cluster absorbed its own and at what cost."""
    graphs, n, d = points.shape
    points, mass = (
        _array(points, torch.float64, graphs, n, d),
        _array(mass, torch.float64, graphs, n),
    )
    parent, height = torch.empty_like(mass, dtype=torch.int64), torch.empty_like(mass)
    products = _array(points @ points.mT, torch.float64, graphs, n, n)
    _call("ward_trees", graphs, n, products, mass, float(tie_break), parent, height)
    return parent, height


def neighbourhood_edges(cosines: Tensor, mass: Tensor, wanted: Tensor, bisections: int) -> Tensor:
    """Return the cosine [graphs, n] above which each point's neighbours have the `wanted` mass."""
    graphs, n = mass.shape
    cosines, mass = (
        _array(cosines, torch.float64, graphs, n, n),
        _array(mass, torch.float64, graphs, n),
    )
    wanted, edges = _array(wanted, torch.float64, graphs), torch.empty_like(mass)
    _call("neighbourhood_edges", graphs, n, cosines, mass, wanted, int(bisections), edges)
    return edges


def lloyd_step(
    points: Tensor, mass: Tensor, images: Tensor, offsets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Label each point x by its highest 2 x · image - offset, and sum the clusters."""
    (graphs, n, d), k = points.shape, max(images.shape[1], 1)
    shapes = (graphs, n, d), (graphs, n), (graphs, k, d), (graphs, k)
    given = zip((points, mass, images, offsets), shapes, strict=True)
    arrays = [_array(tensor, torch.float64, *shape) for tensor, shape in given]
    runs = min(1 + n // 2048, 16)
    labels = mass.new_empty(graphs, n, dtype=torch.int64)
    sums = mass.new_zeros(graphs, runs, k, d + 1)
    _call("lloyd_step", graphs, runs, n, d, k, *arrays, labels, sums)
    sums = sums.sum(1)
    return labels, sums[..., :d], sums[..., d:]


def propagate(
    ends: Tensor, beliefs: Tensor, odds: Tensor, factors: Tensor
) -> tuple[Tensor, Tensor]:
    """Pass messages along the edges with those `ends` [2, e], and renew `factors` [2, k, e].

    `beliefs` is [n, k]. Return the log-odds [n, k] that the edges add, and the number of them that
    are expected inside each cluster [k].
    """
    (n, k), edges = beliefs.shape, ends.shape[1]
    ends = _indices(ends.flatten(), torch.int64, 2 * edges, n)
    given = _array(beliefs, torch.float32, n, k), _array(odds, torch.float32, k)
    if _array(factors, torch.float32, 2, k, edges) is not factors:
        raise ValueError("The factors are changed in place, so they must be contiguous.")
    # Each run has sums of its own, which must not outweigh its share of the edges.
    runs = max(min(edges // max(2 * n, 4096), 8), 1)
    evidence, inside = (
        beliefs.new_zeros(runs, n, k),
        beliefs.new_empty(runs, k, dtype=torch.float64),
    )
    _call("propagate", runs, edges, n, k, ends, *given, factors, evidence, inside)
    return evidence.sum(0), inside.sum(0)


# The two ends, the weights, and perhaps the counts.
EdgeArrays = tuple[Tensor, Tensor, Tensor, Tensor | None]


def _edge_arrays(edges: EdgeArrays, n: int) -> EdgeArrays:
    first, second, weight, count = edges
    length = len(weight)
    if max(n, length) > _MOST_INT32:
        raise ValueError("A graph can have at most 2³¹ nodes and edges. Sparsify it.")
    return (
        _indices(first, torch.int64, length, n),
        _indices(second, torch.int64, length, n),
        _array(weight, torch.float64, length),
        None if count is None else _array(count, torch.float64, length),
    )


def choose_mergers(
    edges: EdgeArrays, places: Tensor, scores: Tensor, sizes: Tensor, pinned: Tensor, far: int
) -> tuple[Tensor, Tensor]:
    """Return each node's best friend along the edges at `places`, and the node that it joins."""
    n, (first, second, weight, _) = len(sizes), _edge_arrays(edges, len(sizes))
    places = _indices(places, torch.int64, len(scores), len(weight))
    friendly = len(places), places, _array(scores, torch.float64, len(places))
    # Nodes join only larger ones, which is what keeps the mergers from going in a circle.
    sizes, far = _indices(sizes, torch.int64, n, _MOST_INT32, least=1), max(int(far), 2)
    nodes = n, sizes, _array(pinned, torch.bool, n), far
    friends, roots = torch.empty_like(sizes), torch.empty_like(sizes)
    _call("choose_mergers", len(weight), first, second, weight, *friendly, *nodes, friends, roots)
    return friends, roots


def merge_edges(edges: EdgeArrays, groups: Tensor, size: int) -> EdgeArrays:
    """Return the sorted edges between the `size` groups of nodes, with parallel ones added up."""
    edges = _edge_arrays(edges, len(groups))
    groups = _indices(groups, torch.int64, len(groups), min(size, _MOST_INT32), least=-1)
    first, second, weight = (torch.empty_like(each) for each in edges[:3])
    count = None if edges[3] is None else torch.empty_like(weight)
    merged, written = (first, second, weight, count), groups.new_zeros(1)
    _call("merge_edges", len(weight), *edges, groups, int(size), *merged, written)
    used = slice(int(written))
    return first[used], second[used], weight[used], None if count is None else count[used]


@dataclass(frozen=True)
class SearchGraph:
    """A level of the multilevel search: its float32 weights, and two `volumes` for each node.

    Without `rows`, the weights are a full matrix.
    """

    rows: CheckedRows | None
    weights: Tensor
    volumes: Tensor

    @property
    def _arguments(self) -> tuple:
        n = len(self.volumes) if self.rows is None else self.rows.size
        volumes = _array(self.volumes, torch.float32, n, 2)
        if self.rows is None:
            return n, None, None, _array(self.weights, torch.float32, n, n), volumes
        return *self.rows.holding(self.weights, torch.float32), volumes

    def _per_node(self, labels: Tensor, limit: int) -> Tensor:
        return _indices(labels, torch.int64, len(self.volumes), limit)

    def move_nodes(
        self, labels: Tensor, pinned: Tensor, limit: int, heats: Tensor, tie: float, seed: int
    ) -> tuple[Tensor, float]:
        """Sweep once at each of the `heats`. Return up to `limit` clusters, and their objective."""
        limit = min(limit, len(labels))
        labels = self._per_node(labels, limit).clone()
        pinned = _array(pinned, torch.bool, len(labels))
        schedule = len(heats), _array(heats, torch.float32, len(heats)), float(tie), int(seed)
        objective = labels.new_zeros(1, dtype=torch.float64)
        _call("move_nodes", *self._arguments, pinned, int(limit), *schedule, labels, objective)
        return labels, float(objective)

    def score_nodes(self, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Return each node's score in its own cluster, and in the best of the others."""
        own, best = labels.new_empty(2, len(labels), dtype=torch.float32)
        _call("score_nodes", *self._arguments, int(k), self._per_node(labels, k), own, best)
        return own, best

    def group_friends(self, fences: Tensor, luck: Tensor) -> Tensor:
        """Join each node to its closest friend with the same `fences`. Number the groups from 0."""
        n = len(self.volumes)
        fences, luck = _array(fences, torch.int64, n), _array(luck, torch.float32, n)
        groups = torch.empty_like(fences)
        _call("group_friends", *self._arguments, fences, luck, groups)
        return groups

    def contract_groups(self, groups: Tensor, count: int) -> tuple[CheckedRows, Tensor]:
        """Return the total weights between the `count` groups, as a matrix with unsorted rows."""
        room = min(self.weights.numel(), count * count)
        if room > _MOST_INT32:
            raise ValueError("A contracted graph can store at most 2³¹ entries. Sparsify it.")
        offsets, columns = (groups.new_empty(n, dtype=torch.int32) for n in (count + 1, room))
        weights = self.weights.new_empty(room)
        groups = self._per_node(groups, count)
        _call(
            "contract_groups", *self._arguments[:4], groups, int(count), offsets, columns, weights
        )
        used = int(offsets[-1])
        return CheckedRows(offsets, columns[:used]), weights[:used]
