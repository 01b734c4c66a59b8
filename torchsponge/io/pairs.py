"""A table of pairs of nodes, such as those whose signs are to be predicted."""

from torchsponge.io.graphs.edge_columns import named_ends
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.layout import find_layout, open_table
from torchsponge.io.tables.source import Source, load_bytes, naming_errors
from torchsponge.spelling import clean_name


def read_pairs(path: Source, nodes: set[str]) -> tuple[list[str], list[str]]:
    """The names of the two ends, from the columns that are headed so, or else the first two."""
    options = ReadOptions()
    with naming_errors(path):
        layout = find_layout(open_table(load_bytes(path, options), options))
        first = [clean_name(cell) for cell in layout.first.cells]
        if len(first) < 2:
            raise ValueError("expected two columns: the source and the target")
        header = named_ends(layout.first.cells) if nodes.isdisjoint(first[:2]) else None
        ends = header or (0, 1)
        body = layout.table.body(layout.top, width=len(first), required=max(ends) + 1, labels=ends)
        sources, targets = (list(map(clean_name, body.texts(end)))[bool(header) :] for end in ends)
        if not sources or "" in sources or "" in targets:
            raise ValueError("every row must name two nodes, and there must be at least one row")
        return sources, targets
