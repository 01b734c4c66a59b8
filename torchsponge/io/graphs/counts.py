"""Edge lists that declare their size: those of KONECT, and those under a line of counts."""

import re
from dataclasses import replace

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.edges import ReadEdges, check_node_count, counted_from_one
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.table import Table
from torchsponge.support.spelling import parse_id

_KONECT = re.compile(r"% *(sym|asym|bip)\b")
_KONECT_SIZES = re.compile(r"% *(\d{1,18}) +(\d{1,18}) +(\d{1,18}) *")
_COUNTS = re.compile(r"[0-9]{1,18}(?:\s+[0-9]{1,18})?")


def is_konect(table: Table) -> bool:
    return bool(table.comments and _KONECT.match(table.comments[0]))


def apply_konect_header(edges: ReadEdges, table: Table) -> ReadEdges:
    """Restore the nodes without edges, and keep the two sides of a bipartite graph apart."""
    undirected = "asym" not in table.comments[0]
    origin = replace(edges.origin, format="a KONECT edge list")
    edges = replace(edges, undirected=undirected, origin=origin)
    ids = _ids(edges)
    if ids is None or ids.min() < 1:
        return edges
    index = ids[edges.index] - 1
    counts = [int(count) + 1 for count in index.max(axis=1)]
    sizes = _KONECT_SIZES.fullmatch(table.comments[1]) if len(table.comments) > 1 else None
    if sizes:
        counts = [
            max(count, int(size)) for count, size in zip(counts, sizes.groups()[1:], strict=True)
        ]
        if int(sizes[1]) != len(edges.weight):
            warn(f"the header declares {sizes[1]} edges, but the file has {len(edges.weight)}")
    if "bip" in table.comments[0]:
        check_node_count(sum(counts), table.options)
        index[1] += counts[0]
        names = [f"left {name}" for name in counted_from_one(counts[0])]
        names += [f"right {name}" for name in counted_from_one(counts[1])]
    elif sizes:
        check_node_count(max(counts), table.options)
        names = counted_from_one(max(counts))
    else:
        return edges
    return replace(edges, index=index, num_nodes=len(names), names=names)


def count_line(layout: Layout) -> list[int]:
    """The numbers of a first line that is too short to be an edge like those below it."""
    first, *below = layout.table.head
    text, widths = " ".join(first.filled), {row.extent for row in below}
    if layout.table.header or not _COUNTS.fullmatch(text) or len(widths) != 1:
        return []
    counts = list(map(int, text.split()))
    is_size_of_matrix = set(counts) == widths == {len(below)}
    return counts if first.extent < min(widths) and not is_size_of_matrix else []


def apply_count_line(edges: ReadEdges, counts: list[int], table: Table) -> ReadEdges:
    """Check the counts of nodes and edges, in either order, and restore the nodes without edges."""
    rows, ids = len(edges.weight), _ids(edges)
    table.skipped |= {"title row": 0, "line of counts": 1}
    if counts == [rows] or counts == [edges.num_nodes]:
        return edges
    # A pair may be listed both ways and counted once, or the reverse.
    nodes = (
        [n for n, m in (counts, counts[::-1]) if m in (rows, 2 * rows, rows / 2)]
        if counts[1:]
        else counts
    )
    for count in nodes:
        first = 0 if ids is None else int(ids.min() > 0)
        if count == edges.num_nodes:
            return edges
        if ids is not None and ids.min() >= 0 and ids.max() < count + first:
            check_node_count(count, table.options)
            names = list(map(str, range(first, count + first)))
            return replace(edges, index=ids[edges.index] - first, num_nodes=count, names=names)
    raise table.error(
        table.head[0],
        f"this is too short for an edge, and doesn't count the {edges.num_nodes:,} nodes and "
        f"{rows:,} edges that follow. Mend it, or pass over it with skip_rows={table.head[0].line}",
    )


def _ids(edges: ReadEdges) -> np.ndarray | None:
    ids = [parse_id(name) for name in edges.names or ()]
    return None if None in ids else np.array(ids)
