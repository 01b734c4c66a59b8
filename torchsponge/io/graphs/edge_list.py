"""Edge lists, those of KONECT and SNAP included."""

from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from torchsponge.graph.columns import (
    FIRST_ROWS,
    Choices,
    Column,
    Kind,
    are_undirected,
    choose_ends,
    find_column,
    named_ends,
    read_edge_table,
    varying_ends,
    without_stars,
    without_time,
)
from torchsponge.io.graphs.counts import (
    apply_count_line,
    apply_konect_header,
    count_line,
    is_konect,
)
from torchsponge.io.graphs.edge_header import EdgeHeader, find_header
from torchsponge.io.graphs.edges import ReadEdges
from torchsponge.io.graphs.numbering import number_ends
from torchsponge.io.origin import Origin
from torchsponge.io.tables.dates import looks_like_date, parse_times
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.numerals import is_number, parse_number
from torchsponge.io.tables.table import Body
from torchsponge.support.spelling import parse_id, quote


def read_edge_list(
    layout: Layout, choices: Choices, *, is_guess: bool, date_format: str | None = None
) -> ReadEdges:
    """If an edge list `is_guess` at the layout, its ends must look like nodes."""
    table, header = layout.table, find_header(layout, choices)
    rows = table.head[header.start :]
    if header.width > 3:  # Then there may be other readings to compare.
        rows = list(islice(table.rows(), header.start, FIRST_ROWS if header.width < 50 else 50))
    first_rows = [np.array([row.cell(i) for row in rows], object) for i in range(header.width)]
    head = _columns(header, Body(table, header.start, first_rows, missing=False))
    guess = choose_ends(without_time(head, choices), choices)
    if len(rows) == FIRST_ROWS and any(end.is_constant for end in guess):
        # A sorted list may begin with a hub, so only all rows can tell.
        whole = table.body(header.start, width=header.width, required=1, labels=range(header.width))
        head = _columns(header, whole)
        guess = head[guess[0].number - 1 - header.left], head[guess[1].number - 1 - header.left]
    ends = [end.number - 1 for end in varying_ends(guess, without_time(head, choices), choices)]
    body = table.body(
        header.start, width=header.width, required=max(ends) + 1, labels=ends, packed=True
    )
    columns = _columns(header, body)
    source, target = (columns[end - header.left] for end in ends)
    index, names = number_ends(source.cells, target.cells)
    _check_names(body, index, names, is_guess)
    if is_guess and not named_ends(header.names or []):
        _check_guess(body, index, names)
    read = read_edge_table(columns, (source, target), index, names, choices)
    origin = Origin("an edge list", read.roles, table.skipped, read.tables_of_nodes)
    undirected = are_undirected(read.kinds)
    edges = ReadEdges(
        read.index, read.weights.values, len(read.names), read.names, undirected, origin
    )
    if choices.time is not None:
        time = find_column(choices.time, columns)
        origin = replace(origin, roles=origin.roles | {"time": time.title})
        edges = replace(edges, times=_times(time, date_format), origin=origin)
    if is_konect(table):
        return apply_konect_header(edges, table)
    counts = count_line(layout)
    return apply_count_line(edges, counts, table) if counts else edges


class _TableColumn(Column):
    """Numbers as people write them, and errors that name their line."""

    def __init__(self, name: str | None, body: Body, position: int) -> None:
        super().__init__(name, body.columns[position], number=position + 1, blame=self._blame)
        self.body = body

    def parse(self, text: str) -> float | None:
        text = without_stars(text)
        value = parse_number(text)
        return parse_number(text, ",") if value is None else value

    def kind_of(self, text: str) -> Kind:
        kind = super().kind_of(text)
        return "date" if kind == "text" and looks_like_date(text) else kind

    def numbers(self, what: str) -> np.ndarray:
        cells = self.cells
        if cells.dtype == object and any(without_stars(text) != text for text in self.levels[1]):
            cells = np.array(list(map(without_stars, self.levels[1])), object)[self.levels[0]]
        self.body.columns[self.number - 1] = cells
        return self.body.numbers([self.number - 1], lambda _: what)[:, 0]

    def _blame(self, position: int, problem: str) -> ValueError:
        row = self.body.row(position)
        self.body.table.check_length(row, len(self.body.columns), self.number)
        return self.body.table.error(row, problem)


def _columns(header: EdgeHeader, body: Body) -> list[Column]:
    positions = range(header.left, header.width)
    return [_TableColumn(header.names[i] if header.names else None, body, i) for i in positions]


def _times(column: Column, date_format: str | None) -> np.ndarray:
    """Read numbers or dates, as numbers in the same order."""
    if column.kind == "number" and date_format is None:
        numbers = column.numbers("the time")
        if (is_missing := np.isnan(numbers)).any():
            problem = "the time is missing. Fill it in, or remove the row"
            raise column.error(int(is_missing.argmax()), problem)
        return numbers
    codes, texts = column.levels
    times = parse_times([texts[code] for code in codes], date_format, column.error)
    if times.dtype.kind not in "Miuf":
        raise ValueError(
            f"{column.title} holds neither numbers nor dates; name another as the time"
        )
    return times.factorize(sort=True)[0]


def _first_row(index: np.ndarray, node: int) -> int:
    return int((index == node).any(axis=0).argmax())


def _check_names(body: Body, index: np.ndarray, names: list[str], is_guess: bool) -> None:
    if names[0] == "":
        position = _first_row(index, 0)
        found = quote(" | ".join(body.row(position).cells))
        raise body.error(
            position, f"an end of the edge is empty in {found}. Mend or remove the row"
        )
    # Names are sorted, and these marks come before all digits and letters.
    marked = [name for name in takewhile(lambda name: name < "&", names) if name[0] in "#%"]
    if is_guess and 0 < 2 * len(marked) < len(names) and all(n[1:].isdecimal() for n in marked):
        raise body.error(
            _first_row(index, names.index(marked[0])),
            f"{quote(marked[0])} may be a node or a comment. "
            'Put a space after the mark of a comment, or keep the node with format="edges"',
        )


def _check_guess(body: Body, index: np.ndarray, names: list[str]) -> None:
    """Refuse ends that look like dates, measurements or signs."""
    for end in index:
        sample = [names[i] for i in end[:: 1 + len(end) // 1000].tolist()]
        seen = list(dict.fromkeys(sample))
        odd = [name for name in seen if looks_like_date(name)]
        if all(map(is_number, seen)):
            odd = [n for n in seen if not n.lstrip("+").isdecimal() and parse_id(n) is None]
        if "-1" in seen and sum(map(sample.count, ("-1", "0", "1"))) > max(4, 0.8 * len(sample)):
            odd = ["-1"]
        if odd and (is_number(odd[0]) or 2 * len(odd) > len(seen)):
            raise body.error(
                int(np.argmax(end == names.index(odd[0]))),
                f"{quote(odd[0])} doesn't look like a node, and the table is no square matrix. "
                "Time series are read by read_series. For an edge list, set source=COLUMN and "
                "target=COLUMN",
            )
