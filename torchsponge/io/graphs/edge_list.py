"""Edge lists, those of KONECT and SNAP included."""

import re

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.edge_columns import SIGN_WORDS, Column, EdgeColumns, choose_columns
from torchsponge.io.graphs.edges import Edges, check_node_count, counted_from_one
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.layout import Layout
from torchsponge.io.tables.numerals import is_number, parse_id, respell_ids
from torchsponge.io.tables.table import Body, Table
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.spelling import clean_name, fold, quote

_KONECT = re.compile(r"% *(sym|asym|bip)\b")
_KONECT_SIZES = re.compile(r"% *(\d{1,18}) +(\d{1,18}) +(\d{1,18}) *")


def is_konect(table: Table) -> bool:
    return bool(table.comments and _KONECT.match(table.comments[0]))


def read_edge_list(
    layout: Layout, source: Column, target: Column, weight: Column, *, guessed: bool
) -> Edges:
    """Read an edge list. If that is only `guessed` to be the layout, the ends must look right."""
    table = layout.table
    columns = choose_columns(layout, source, target, weight)
    ends = (columns.source, columns.target)
    needed = [i for i in (*ends, columns.weight, columns.sign) if i is not None]
    body = table.body(columns.start, width=columns.width, required=max(needed) + 1, labels=ends)
    index, names = _number_nodes(body, ends, guessed)
    edges = Edges(index, _read_weights(body, columns), len(names), names)
    return _apply_konect_header(edges, table) if is_konect(table) else edges


def _number_nodes(body: Body, ends: tuple[int, int], guessed: bool) -> tuple[np.ndarray, list[str]]:
    """Number the nodes in sorted order, so that the order of the rows changes nothing."""
    pair = [body.columns[end] for end in ends]
    if all(column.dtype.kind != "O" for column in pair):
        index, ids = _number_integers(np.stack(pair).astype(np.int64, copy=False))
        return index, list(map(str, ids.tolist()))
    coded = [pd.factorize(column) for column in pair]
    spelled = [[clean_name(str(name)) for name in distinct.tolist()] for _, distinct in coded]
    for (codes, _), names in zip(coded, spelled, strict=True):
        _check_names(body, codes, names, guessed)
    everyone = sorted(set(spelled[0]).union(spelled[1]))
    final = respell_ids(everyone)
    if final is None:
        final = ordered = everyone
        warn_of_twins(everyone)
    else:
        ordered = sorted(set(final), key=int)
    number = {name: i for i, name in enumerate(ordered)}
    position = {name: number[same] for name, same in zip(everyone, final, strict=True)}
    numbered = [
        np.array([position[name] for name in names])[codes]
        for (codes, _), names in zip(coded, spelled, strict=True)
    ]
    return np.stack(numbered), ordered


def _number_integers(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if ids.min() < 0 or ids.max() > 4 * ids.size:
        codes, distinct = pd.factorize(ids.ravel(), sort=True)
        return codes.reshape(ids.shape), distinct
    present = np.zeros(ids.max() + 1, dtype=bool)
    present[ids] = True
    return ids if present.all() else (present.cumsum() - 1)[ids], np.flatnonzero(present)


def _check_names(body: Body, codes: np.ndarray, names: list[str], guessed: bool) -> None:
    def refuse(name: str, problem: str) -> ValueError:
        return body.error(np.argmax(codes == names.index(name)), problem)

    if "" in names:
        row = body.row(int(np.argmax(codes == names.index(""))))
        found = quote(" | ".join(row.cells))
        raise refuse("", f"an end of the edge is empty in {found}. Mend or remove the row")
    if not guessed:
        return
    marked = [name for name in names if name[0] in "#%"]
    if marked and 2 * len(marked) < len(names) and all(n[1:].isdecimal() for n in marked):
        raise refuse(
            marked[0],
            f"{quote(marked[0])} may be a node or a comment. "
            'Put a space after the mark of a comment, or keep the node with format="edges"',
        )
    sample = names[:100]
    odd = [name for name in sample if looks_like_date(name)]
    if all(map(is_number, sample)):
        odd = [n for n in sample if not n.lstrip("+").isdecimal() and parse_id(n) is None]
    if odd and (is_number(odd[0]) or 2 * len(odd) > len(sample)):
        raise refuse(
            odd[0],
            f"{quote(odd[0])} doesn't look like a node, and the table is no square matrix. "
            "Time series are read by read_series. For an edge list, set source=COLUMN and "
            "target=COLUMN",
        )


def _read_weights(body: Body, columns: EdgeColumns) -> np.ndarray:
    if columns.weight is None:
        warn("found no column of weights, so every edge is +1. If there is one, set weight=COLUMN")
        return np.ones(len(body))
    weight = _read_values(body, columns.weight, "the weight")
    if columns.sign is None:
        if weight.min() == 0 and weight.max() == 1 and not (weight % 1).any():
            warn("the weights are 0 and 1, and 0 is no edge. If 0 means negative, write it as -1")
        return weight
    sign = np.sign(_read_values(body, columns.sign, "the sign"))
    if (clash := (weight < 0) & (sign >= 0)).any():
        problem = "the weight is negative but the sign is not; choose one with weight=COLUMN"
        raise body.error(np.argmax(clash), problem)
    if (sign == 0).any() and not (sign < 0).any():
        raise ValueError("the signs are 0 and 1; write -1 for negative, or set weight=COLUMN")
    return sign * np.abs(weight)


def _read_values(body: Body, column: int, what: str) -> np.ndarray:
    cells = body.columns[column]
    if cells.dtype == object and all(fold(cell) in SIGN_WORDS for cell in cells[:2]):
        codes, distinct = pd.factorize(cells)
        values = np.array([SIGN_WORDS.get(fold(word), np.nan) for word in distinct])[codes]
        problem = "is not a word for a sign, as the others are"
    else:
        values = body.numbers([column], lambda _: what)[:, 0]
        problem = "is empty"
    if (unknown := np.isnan(values)).any():
        raise body.error(np.argmax(unknown), f"{what} {problem}. Mend or remove the row")
    return values


def _apply_konect_header(edges: Edges, table: Table) -> Edges:
    """Restore the nodes without edges, and keep the two sides of a bipartite graph apart."""
    names = edges.names or []
    if not all((parse_id(name) or 0) > 0 for name in names):
        return edges
    index = np.array([parse_id(name) for name in names])[edges.index] - 1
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
    return Edges(index, edges.weight, len(names), names)
