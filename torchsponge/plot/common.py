"""What the plots share: axes, colours, and text that is never taken for mathematics."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsponge.results import Clustering, named_labels, outsiders_of
from torchsponge.support.spelling import shorten

Labels = Clustering | Tensor | ArrayLike | Sequence[Hashable]

# Without its darkest ends, where red and blue both look black.
WEIGHT_COLOURS = ListedColormap(colormaps["RdBu"](np.linspace(0.12, 0.88, 255)))
_GREY = (0.75, 0.75, 0.75, 1.0)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def to_numpy(values: Any) -> np.ndarray:
    return values.numpy(force=True) if hasattr(values, "numpy") else np.asarray(values)


def cluster_labels(labels: Any, count: int | None = None) -> np.ndarray:
    """The labels of a `Clustering`, or the given ones, checked against `count` nodes."""
    array = named_labels(labels) if isinstance(labels, Clustering) else to_numpy(labels)
    if array.ndim != 1 or len(array) != (count or len(array)) or not len(array):
        raise ValueError(
            f"Expected one label for each of {count or 'the'} nodes, got {array.shape}."
        )
    return array


def outsiders(labels: Any) -> str | None:
    """What a `Clustering` calls its nodes in no cluster."""
    return outsiders_of(labels) if isinstance(labels, Clustering) else None


def are_outside(groups: np.ndarray) -> np.ndarray:
    """Among names, -1 is text."""
    return np.array([str(group) == "-1" for group in groups], dtype=bool)


def cluster_name(label: object, labels: Any) -> str:
    return (str(label) == "-1" and outsiders(labels)) or shorten(label)


def cluster_colours(groups: np.ndarray) -> np.ndarray:
    """For sorted labels. Nodes in no cluster are grey."""
    colours, is_cluster = np.tile(_GREY, (len(groups), 1)), ~are_outside(groups)
    colours[is_cluster] = palette(int(is_cluster.sum()))
    return colours


def name_bars(ax: Axes, groups: Any, labels: Any) -> None:
    """For a bar at 0, 1, 2 and so on for each of the `groups`."""
    every = max((len(groups) - 1) // 12 + 1, 1)
    names = [cluster_name(name, labels) for name in groups[::every]]
    ax.set_xticks(range(0, len(groups), every), names, **tick_style(names))
    ax.set_xlabel("cluster")


def palette(count: int) -> np.ndarray:
    """RGBA colours [count, 4] that tell as many groups apart."""
    if count <= 20:
        order = np.r_[0:20:2, 1:20:2]  # The strong colours first, then their pale partners.
        return colormaps["tab20"](order[:count])
    golden = (5**0.5 - 1) / 2  # Neighbours in number land far apart in hue.
    return colormaps["turbo"](np.arange(count) * golden % 1)


def tick_style(names: list[str]) -> dict[str, Any]:
    """For names along the x axis. Words are slanted, or they would run into each other."""
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    return {"parse_math": False, "usetex": False, **(slant if len("".join(names)) > 30 else {})}


def add_legend(ax: Axes, names: Sequence[object], colours: np.ndarray, title: str = "") -> None:
    legend = ax.legend(
        [Patch(color=colour) for colour in colours],
        ["-"] * len(names),
        title=title or None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(names) > 12),
        columnspacing=0.8,
    )
    # Set afterwards, as matplotlib would hide a name that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=shorten(name), parse_math=False, usetex=False)
