"""A table that gives nodes a known group, such as a stock's sector or a legislator's party."""

from collections.abc import Collection
from dataclasses import dataclass

from torchsponge.diagnostics import warn
from torchsponge.io.nodes import find_node
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import role_title
from torchsponge.io.tables.layout import Layout, find_layout, open_table
from torchsponge.io.tables.numerals import is_number, respell_ids
from torchsponge.io.tables.source import Source, load, naming_errors
from torchsponge.io.tables.table import find_column
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.spelling import clean_name, listing, quote, words

_NODE_WORDS = {"node", "id", "name", "symbol", "ticker", "vertex", "member", "gene", "item"}
# The titles of a column of groups, the surest first.
_GROUP_WORDS = (
    {"category", "sector", "group", "class", "cluster"},
    {"label", "industry", "party", "faction", "community", "camp", "module"},
    {"type", "region", "team"},
)
_MOST_COLUMNS = 50


@dataclass(frozen=True)
class NodeGroups:
    """What a table says of a graph's nodes.

    Attributes:
        groups: The group of each node that has just one.
        column: The title of the column of groups.
        unknown: The listed names that are no nodes.
        conflicts: The nodes that are listed with several groups, and those groups.
    """

    groups: dict[str, str]
    column: str
    unknown: list[str]
    conflicts: dict[str, list[str]]


def read_groups(
    path: Source,
    nodes: Collection[str],
    *,
    column: str | None = None,
    option: str | None = "category_column",
    strict: bool = False,
) -> NodeGroups:
    """Read the groups of `nodes`. Messages name `option` as the way to choose their `column`.

    With `strict`, a name that is no node, or a node with two groups, is an error. Otherwise both
    are left out, and the second gets a warning.
    """
    known = set(nodes)
    with naming_errors(path):
        data, _, options = load(path, ReadOptions())
        titles, columns = _columns(find_layout(open_table(data, options, known)))
        key = _node_column(titles, columns, known)
        matched = [find_node(cell, known) for cell in columns[key]]
        if not any(matched):
            raise ValueError(
                f"it lists {listing(columns[key])}, but the nodes are {listing(nodes)}"
            )
        start = int(column is not None and not column.isdecimal() or _has_header(columns, matched))
        header = titles if start else None
        columns = [cells[start:] for cells in columns]
        if column is None:
            chosen = _group_column(header, columns, key, option)
        else:
            chosen = find_column(column, header, len(columns))
        title = role_title(header, chosen)
        found = _collect(columns[key], matched[start:], columns[chosen], title)
        _check(found, strict)
    return found


def _columns(layout: Layout) -> tuple[list[str], list[list[str]]]:
    """The first row, and every column with its cell of that row."""
    table, top = layout.table, layout.top
    width, titles = len(layout.first.cells), layout.first.cells
    if layout.below and all(len(row.cells) == width + 1 for row in layout.below):
        width, titles = width + 1, ["", *titles]  # R names no column for its row labels.
    if width < 2:
        raise ValueError("expected two columns: the node and its group")
    body = table.body(top + 1, width=width, labels=range(width))
    columns = [list(map(clean_name, [titles[i], *body.texts(i)])) for i in range(width)]
    return [cells[0] for cells in columns], columns


def _node_column(titles: list[str], columns: list[list[str]], nodes: set[str]) -> int:
    """Of the columns that name about as many nodes as any, the one whose title says so."""
    counts = [
        len({find_node(c, nodes) for c in set(cells)} - {None}) for cells in columns[:_MOST_COLUMNS]
    ]

    def rank(i: int) -> tuple[bool, bool, bool, int]:
        parts = set(words(titles[i]))
        is_group = any(parts & known for known in _GROUP_WORDS)
        return 2 * counts[i] >= max(counts), not is_group, bool(parts & _NODE_WORDS), counts[i]

    return max((i for i, count in enumerate(counts) if count), key=rank, default=0)


def _has_header(columns: list[list[str]], matched: list[str | None]) -> bool:
    """A first row that names no node is a header, unless it looks like any other row."""
    known = _NODE_WORDS.union(*_GROUP_WORDS)
    titled = [
        set(words(cells[0])) & known and not any(map(str.isdigit, cells[0])) for cells in columns
    ]
    recurs = any(cells[0] in cells[1:] for cells in columns if cells[0])
    if matched[0] is not None:
        return all(titled) and not recurs
    if any(titled) or any(not cells[0] for cells in columns):
        return not recurs or not columns[0][0]
    is_unlike = any(not is_number(c[0]) and all(map(is_number, c[1:])) for c in columns)
    return not recurs and (is_unlike or any(len(set(c)) < len(c) for c in columns))


def _group_column(
    header: list[str] | None, columns: list[list[str]], key: int, option: str | None
) -> int:
    others = [i for i, cells in enumerate(columns) if i != key and any(cells)]
    if not others:
        raise ValueError("expected two columns: the node and its group")
    # Names and ids differ in every row, and a column with one value sorts nothing.
    grouping = [i for i in others if 1 < len(set(columns[i])) < len(columns[i])]
    for known in _GROUP_WORDS if header else ():
        named = [i for i in others if header and known & set(words(header[i]))]
        named = [i for i in named if i in grouping or not grouping]
        if named:
            return min(named, key=lambda i: len(words(header[i])) if header else 0)
    found = grouping or others
    if len(found) > 1:
        titles = [header[i] if header else f"column {i + 1}" for i in found]
        remedy = f"choose with {option}=COLUMN" if option else "title the right one group"
        warn(f"the groups were read from {quote(titles[0])}, of {listing(titles)}; {remedy}")
    return found[0]


def _collect(
    listed: list[str], matched: list[str | None], cells: list[str], title: str
) -> NodeGroups:
    filled = list(dict.fromkeys(filter(None, cells)))
    spelling = dict(zip(filled, respell_ids(filled) or filled, strict=True))
    found: dict[str, dict[str, None]] = {}
    for node, cell in zip(matched, cells, strict=True):
        if node is not None and cell:
            found.setdefault(node, {})[spelling[cell]] = None
    rows = zip(listed, matched, cells, strict=True)
    return NodeGroups(
        groups={node: next(iter(groups)) for node, groups in found.items() if len(groups) == 1},
        column=title,
        unknown=list(dict.fromkeys(name for name, node, cell in rows if node is None and cell)),
        conflicts={node: list(groups) for node, groups in found.items() if len(groups) > 1},
    )


def _check(found: NodeGroups, strict: bool) -> None:
    if strict and found.unknown:
        raise ValueError(
            f"{len(found.unknown):,} name(s) are no nodes of the graph: {listing(found.unknown)}. "
            "Mend or remove their rows"
        )
    if found.conflicts:
        node, groups = next(iter(found.conflicts.items()))
        problem = (
            f"{len(found.conflicts):,} node(s) are listed with different groups, such as "
            f"{quote(node)} with {listing(groups)}"
        )
        if strict:
            raise ValueError(f"{problem}. Give each node one group")
        warn(f"{problem}, and were left without one")
    if not found.groups:
        raise ValueError(f"{found.column} gives no node a group")
    warn_of_twins(dict.fromkeys(found.groups.values()), "groups")
