"""A table that gives nodes a known group, such as a stock's sector or a legislator's party."""

from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import NODE, TABLE
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import role_title
from torchsponge.io.side_table import SideTable, find_node
from torchsponge.io.tables.numerals import is_missing, is_number, parse_number
from torchsponge.io.tables.source import Source, naming_errors
from torchsponge.io.tables.table import find_column
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.support.spelling import listing, quote, respell_ids, words

# The titles of a column of groups, the surest first.
_GROUP_WORDS = (
    {"category", "sector", "group", "class", "cluster"},
    {"label", "industry", "party", "faction", "community", "camp", "module"},
    {"type", "region", "team"},
)
_NO_HINTS = ReadOptions()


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
    hints: ReadOptions = _NO_HINTS,
    titles_of_groups: tuple[set[str], ...] = _GROUP_WORDS,
) -> NodeGroups:
    """Read the groups of `nodes`. Messages name `option` as the way to choose their `column`.

    With `strict`, a name that is no node, or a node with two groups, is an error. Otherwise both
    are left out, and the second gets a warning.
    """
    known = set(nodes)
    with naming_errors(path):
        table = SideTable.read(path, known, hints, "the node and its group")
        titles, columns, key = table.titles, table.columns, _node_column(table)
        matched = [find_node(cell, known) for cell in columns[key]]
        if not any(matched):
            raise ValueError(
                f"it lists {listing(columns[key])}, but the nodes are {listing(nodes)}"
            )
        start = int(column is not None and not column.isdecimal() or _has_header(table, key))
        header = titles if start else None
        columns = [cells[start:] for cells in columns]
        if column is None:
            numbering = [i for i in range(key) if table.may_number_rows(i)]
            chosen = _group_column(header, columns, [key, *numbering], option, titles_of_groups)
        else:
            chosen = find_column(column, header, len(columns))
        title = role_title(header, chosen)
        found = _collect(columns[key], matched[start:], columns[chosen], title)
        _check(found, strict)
    return found


def read_sources(
    path: Source, nodes: Collection[str], column: str | None, hints: ReadOptions
) -> dict[str, str]:
    """The table may also list records that are in no pair."""
    titles = (TABLE | {"file"}, *_GROUP_WORDS)
    found = read_groups(
        path, nodes, column=column, option="sources_column", hints=hints, titles_of_groups=titles
    )
    missing = [node for node in nodes if node not in found.groups]
    if missing:
        warn(f"{path} gives no source to {len(missing):,} node(s), such as {listing(missing[:3])}")
    return found.groups


def _node_column(table: SideTable) -> int:
    """Of the columns that name about as many nodes as any, the one whose title says so."""
    counts, width = [len(set(found)) for found in table.found], len(table.columns)

    def rank(i: int) -> tuple[bool, ...]:
        parts = set(words(table.titles[i]))
        is_group = any(parts & known for known in _GROUP_WORDS)
        # Only a column that lists each node once can stand in for a first one of numbers.
        is_key = counts[i] == len(table.found[i]) >= 0.8 * (len(table.columns[i]) - 1)
        is_spare = width > 2 and table.may_number_rows(i) and "node" not in parts
        is_rival = is_key and i < width - 1 and not is_spare
        return 2 * counts[i] >= max(counts), not is_group, is_rival, bool(parts & NODE)

    ranked = sorted(
        (i for i, count in enumerate(counts) if count),
        key=lambda i: (rank(i), counts[i]),
        reverse=True,
    )
    best, others = (ranked or [0])[0], ranked[1:]
    for other in others:
        is_close = rank(other)[:2] == rank(best)[:2] and rank(other)[3] >= rank(best)[3]
        is_titled = "node" in words(table.titles[best]) or not table.titles[other]
        if is_close and not is_titled and counts[other] >= counts[best] and other < width - 1:
            first, second = (role_title(table.titles, i) for i in (best, other))
            warn(
                f"the nodes were read from {first}, but {second} names nodes too. To settle it, "
                "title the right one node"
            )
    return best


def _has_header(table: SideTable, key: int) -> bool:
    """A first row that names no node is a header, unless it looks like any other row."""
    columns, first = table.columns, table.titles[key]
    known = NODE.union(TABLE, *_GROUP_WORDS)
    titled = [set(words(t)) & known and not any(map(str.isdigit, t)) for t in table.titles]
    recurs = any(cells[0] in cells[1:] for cells in columns if cells[0])
    if find_node(first, table.nodes) is not None:
        return (all(titled) and not recurs) or (not table.titles[0] and key > 0)
    if any(titled) or "" in table.titles:
        return not recurs or not columns[0][0]
    if recurs or get_close_matches(first, list(table.nodes)[:10_000], 1, 0.8):
        return False
    is_unlike = any(not is_number(c[0]) and all(map(is_number, c[1:])) for c in columns)
    if is_unlike or table.is_unlike_its_nodes(key) or any(len(set(c)) < len(c) for c in columns):
        return True
    if are_words := all(len(title) > 2 and title.isalpha() for title in table.titles):
        warn(f"{quote(first)} in line {table.line} is no node, so that row was taken for a header")
    return are_words


def _group_column(
    header: list[str] | None,
    columns: list[list[str]],
    taken: list[int],
    option: str | None,
    titles_of_groups: tuple[set[str], ...],
) -> int:
    others = [i for i, cells in enumerate(columns) if i not in taken and any(cells)]
    if not others:
        raise ValueError("expected two columns: the node and its group")
    # Names and ids differ in every row, and a column with one value sorts nothing.
    grouping = [i for i in others if 1 < len(set(columns[i])) < len(columns[i])]
    for known in titles_of_groups if header else ():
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


def _as_whole_numbers(groups: list[str]) -> list[str] | None:
    """So that -1.0 or −1,0 is -1. Plain digits stay, since 01 and 1 may be two codes."""
    for mark in ".,":
        numbers = [parse_number(group, mark) for group in groups]
        if all(number is not None and number % 1 == 0 and abs(number) < 1000 for number in numbers):
            pairs = zip(groups, numbers, strict=True)
            return [text if text.isdecimal() else f"{number:z.0f}" for text, number in pairs]
    return respell_ids(groups)


def _collect(
    listed: list[str], matched: list[str | None], cells: list[str], title: str
) -> NodeGroups:
    # Among codes of two capitals, such as EU and AS, NA is one more.
    codes = {cell for cell in set(cells) if not is_missing(cell)}
    are_codes = len(codes) > 1 and all(
        len(code) == 2 and code.isalpha() and code.isupper() for code in codes
    )
    gaps = set(filter(is_missing, set(cells))) - {"ND", "NA" if are_codes else "ND"}
    gaps -= {"-"} if "+" in codes else set()
    cells = ["" if cell in gaps else cell for cell in cells]
    filled = list(dict.fromkeys(filter(None, cells)))
    spelling = dict(zip(filled, _as_whole_numbers(filled) or filled, strict=True))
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
