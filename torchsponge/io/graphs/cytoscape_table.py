"""Cytoscape's table of edges, which names their ends only within `a (activates) b`."""

from itertools import islice

import pandas as pd

from torchsponge.graph.columns import named_ends
from torchsponge.io.tables.binary import FrameTable
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.table import Row
from torchsponge.support.spelling import fold, quote

# Copies of other columns, and the state of the window.
_UNUSED = ("name", "shared name", "shared interaction", "selected")


def is_cytoscape_table(layout: Layout) -> bool:
    titles = list(map(fold, layout.first.cells))
    if not {"name", "interaction"} <= set(titles) or named_ends(titles) or not layout.below:
        return False
    return len(_ends(layout.below[0], titles)) == 2


def with_ends(layout: Layout) -> Layout:
    """The same table, with columns for the source and the target."""
    table, titles = layout.table, list(map(fold, layout.first.cells))
    kept = [i for i, title in enumerate(titles) if title not in _UNUSED]
    rows = []
    for row in islice(table.rows(), layout.top + 1, None):
        table.check_length(row, len(titles), len(titles))
        if len(ends := _ends(row, titles)) != 2:
            name = quote(row.cell(titles.index("name")))
            raise table.error(row, f"{name} is not of the form 'source (interaction) target'")
        rows.append(ends + [row.cells[i] for i in kept])
    header = ["source", "target", *(layout.first.cells[i] for i in kept)]
    return Layout(FrameTable(pd.DataFrame(rows, columns=header), table.options), 0)


def _ends(row: Row, titles: list[str]) -> list[str]:
    name, interaction = (row.cell(titles.index(title)) for title in ("name", "interaction"))
    return name.split(f" ({interaction}) ")
