"""A second table about a graph's nodes, of groups or of pairs: its header and its row numbers."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import counts_rows, is_bookkeeping
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.layout import find_layout, open_table
from torchsponge.io.tables.numerals import is_number
from torchsponge.io.tables.source import Source, load
from torchsponge.support.spelling import clean_name, parse_id, quote, respell_ids
from torchsponge.support.suspects import is_total

_MOST_COLUMNS, _ROWS_CHECKED = 50, 5000


def find_node(cell: str, nodes: Collection[str]) -> str | None:
    """The node that `cell` names, even if a spreadsheet or our own CSV has respelled it."""
    name = clean_name(cell)
    if name in nodes:
        return name
    # An apostrophe keeps a name such as @ann from being a formula, and 7 may have become 7.0.
    plain = name[1:] if name.startswith("'") else str(parse_id(name))
    return plain if plain in nodes and (name.startswith("'") or plain != "None") else None


@dataclass(frozen=True)
class SideTable:
    """Each of the `columns` begins with its cell of the first row, which may be a title."""

    columns: list[list[str]]
    nodes: Collection[str]
    line: int  # of the first row

    @classmethod
    def read(
        cls, path: Source, nodes: Collection[str], hints: ReadOptions, wanted: str
    ) -> "SideTable":
        """Of the main file's `hints`, those apply that are about no one file's layout."""
        data, _, options = load(path, ReadOptions(max_bytes=hints.max_bytes))
        if hints.encoding and not _is_utf8(data):
            options = replace(options, encoding=hints.encoding)
        layout = find_layout(open_table(data, options, nodes))
        titles = layout.first.cells
        if layout.below and all(len(row.cells) == len(titles) + 1 for row in layout.below):
            titles = ["", *titles]  # R names no column for its row labels.
        if (width := len(titles)) < 2:
            raise ValueError(f"expected two columns: {wanted}")
        body = layout.table.body(layout.top + 1, width=width, required=1, labels=range(width))
        columns = [list(map(clean_name, [titles[i], *body.texts(i)])) for i in range(width)]
        if len(body) and is_total(columns[0][-1]) and columns[0][-1] not in nodes:
            warn(f"the last row, {quote(columns[0][-1])}, is no node and was skipped")
            columns = [cells[:-1] for cells in columns]
        return cls(columns, nodes, layout.first.line)

    @property
    def titles(self) -> list[str]:
        return [cells[0] for cells in self.columns]

    @cached_property
    def found(self) -> list[list[str]]:
        """For each column, the nodes that its first rows name."""
        return [
            list(filter(None, (find_node(cell, self.nodes) for cell in cells[:_ROWS_CHECKED])))
            for cells in self.columns[:_MOST_COLUMNS]
        ]

    def may_number_rows(self, column: int) -> bool:
        """Row numbers are often those of nodes too, so they count only for want of others."""
        title, *cells = self.columns[column]
        cells = respell_ids(cells) or cells
        if column == len(self.columns) - 1 or not all(map(str.isdecimal, cells)):
            return False
        if is_bookkeeping(title):
            is_index = not title or title.casefold().startswith(("unnamed", "index"))
            return counts_rows(cells) or (is_index and len(set(cells)) == len(cells))
        return len(cells) > 3 and counts_rows(cells if not is_number(title) else [title, *cells])

    def is_unlike_its_nodes(self, column: int) -> bool:
        """Whether the first cell is spelled in another way than the names below it."""
        names = self.found[column] or list(self.nodes)[:100]
        title = self.titles[column]
        return find_node(title, self.nodes) is None and _form(title) not in set(map(_form, names))


def _form(name: str) -> tuple[bool, ...]:
    """Whether it has digits, and is in lower or in upper case."""
    return bool(re.search(r"\d", name)), name.islower(), name.isupper()


def _is_utf8(data: bytes) -> bool:
    try:
        return "\0" not in data.decode()
    except UnicodeDecodeError:
        return False
