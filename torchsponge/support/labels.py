"""Helpers for cluster labels, which are whole numbers from 0, with -1 for a node that has none."""

from collections.abc import Hashable

from torch import Tensor

# The label of a node in no cluster, and of one whose group is not known.
BYSTANDER = UNKNOWN = -1


def count_of(labels: Tensor | None) -> int:
    """Count the clusters of `labels` that are numbered from 0. None has no clusters."""
    return 0 if labels is None else int(labels.max()) + 1


def most_lie_outside(sizes: Tensor, count: int) -> bool:
    """Tell whether most nodes lie outside the `count` largest of the groups with these `sizes`."""
    in_largest = sizes.topk(min(count, len(sizes))).values.sum()
    return bool(2 * in_largest < sizes.sum())


def looked_up(table: Tensor, labels: Tensor) -> Tensor:
    """Return `table[labels]`, except that -1 stays -1."""
    return table[labels].where(labels != BYSTANDER, BYSTANDER)


def as_labels(places: Tensor, names: tuple[Hashable, ...] | None) -> Tensor:
    """Turn places among the clusters' `names` into those names, if they are numbers."""
    are_numbers = names is not None and all(isinstance(name, int) for name in names)
    return looked_up(places.new_tensor(names), places) if are_numbers else places
