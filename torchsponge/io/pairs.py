"""A table of pairs of nodes, such as those whose signs are to be predicted."""

from collections.abc import Collection

from torchsponge.graph.columns.ends import named_ends
from torchsponge.io.nodes import find_node
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import Origin, role_title
from torchsponge.io.tables.layout import find_layout, open_table
from torchsponge.io.tables.source import Source, load, naming_errors
from torchsponge.spelling import clean_name


def read_pairs(path: Source, nodes: Collection[str], graph: Origin) -> tuple[list[str], list[str]]:
    """The names of the two ends: from the columns that are headed so, or as those of the `graph`.

    Or else from the first two.
    """
    with naming_errors(path):
        data, _, options = load(path, ReadOptions())
        layout = find_layout(open_table(data, options, nodes))
        first = layout.first.cells
        if len(first) < 2:
            raise ValueError("expected two columns: the source and the target")
        header = None if any(find_node(cell, nodes) for cell in first[:2]) else named_ends(first)
        titles = [role_title(first, column) for column in range(len(first))]
        wanted = [graph.roles.get(role, "") for role in ("source", "target")]
        if set(wanted) <= set(titles) and not wanted[0].startswith("column"):
            header = titles.index(wanted[0]), titles.index(wanted[1])
        ends = header or (0, 1)
        body = layout.table.body(layout.top, width=len(first), required=max(ends) + 1, labels=ends)
        sources, targets = (list(map(clean_name, body.texts(end)))[bool(header) :] for end in ends)
        if not sources or "" in sources or "" in targets:
            raise ValueError("every row must name two nodes, and there must be at least one row")
        return sources, targets
