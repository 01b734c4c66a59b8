"""A table of pairs of nodes, such as those whose signs are to be predicted."""

from collections.abc import Collection

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import named_ends
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import Origin, role_title
from torchsponge.io.side_table import SideTable, find_node
from torchsponge.io.tables.source import Source, naming_errors


def read_pairs(
    path: Source, nodes: Collection[str], graph: Origin, hints: ReadOptions
) -> tuple[list[str], list[str]]:
    """The names of the two ends: from the columns that are headed so, or as those of the `graph`.

    Or else from the first two that name nodes.
    """
    with naming_errors(path):
        table = SideTable.read(path, nodes, hints, "the source and the target")
        titled = _titled_ends(table, graph)
        ends = titled or _by_values(table)
        is_numbered = table.titles[0] == "" and table.titles[1:3] == ["0", "1"]  # by pandas
        is_unlike = len(table.columns[0]) > 1 and all(map(table.is_unlike_its_nodes, ends))
        has_header = bool(titled) or is_numbered or is_unlike
        sources, targets = (table.columns[end][has_header:] for end in ends)
        if not sources:
            raise ValueError("there are no pairs below the header. Add a row for each")
        for end, names in zip(ends, (sources, targets), strict=True):
            if "" in names:
                raise ValueError(
                    f"column {end + 1} is empty in {names.count(''):,} of {len(names):,} row(s), "
                    "but every row must name two nodes. Fill them in, or remove them"
                )
        return sources, targets


def _titled_ends(table: SideTable, graph: Origin) -> tuple[int, int] | None:
    titles = [role_title(table.titles, column) for column in range(len(table.titles))]
    wanted = [graph.roles.get(role, "") for role in ("source", "target")]
    if set(wanted) <= set(titles) and not wanted[0].startswith("column"):
        return titles.index(wanted[0]), titles.index(wanted[1])
    is_data = any(find_node(cell, table.nodes) for cell in table.titles[:2])
    return None if is_data else named_ends(table.titles)


def _by_values(table: SideTable) -> tuple[int, int]:
    counts = list(map(len, table.found))
    named = [i for i, count in enumerate(counts) if 2 * count > max(counts)]
    plain = [i for i in named if not table.may_number_rows(i)]
    first, second, *others = plain if len(plain) > 1 else named if len(named) > 1 else [0, 1]
    if others and counts[others[0]] >= counts[first] and len(set(table.found[others[0]])) > 1:
        titles = [role_title(None, column) for column in (first, second, others[0])]
        warn(
            "the pairs were read from {} and {}, but {} names nodes too. To settle it, title the "
            "right two source and target".format(*titles)
        )
    return first, second
