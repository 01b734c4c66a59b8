"""A table that gives each node a known category, such as a stock's sector."""

from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.layout import find_layout, open_table
from torchsponge.io.tables.source import Source, load_bytes, naming_errors
from torchsponge.spelling import clean_name, fold, listing

_CATEGORY_NAMES = ("category", "sector", "gics sector", "group", "class", "label", "cluster")


def read_categories(path: Source, nodes: list[str]) -> dict[str, str]:
    """Map those of `nodes` that the table lists to the second column, or to one named as such."""
    options = ReadOptions()
    with naming_errors(path):
        layout = find_layout(open_table(load_bytes(path, options), options))
        first = [fold(cell) for cell in layout.first.cells]
        if len(first) < 2:
            raise ValueError("expected two columns: the node and its category")
        column = next((i for i, name in enumerate(first) if i and name in _CATEGORY_NAMES), 1)
        body = layout.table.body(layout.top, width=len(first), labels=(0, column))
        listed = [clean_name(cell) for cell in body.texts(0)]
        # A header needs no care: it is just the row of a node that doesn't exist.
        known = dict(zip(listed, map(clean_name, body.texts(column)), strict=True))
        found = {node: known[node] for node in nodes if known.get(node)}
        if not found:
            raise ValueError(f"it lists {listing(listed)}, but the nodes are {listing(nodes)}")
        return found
