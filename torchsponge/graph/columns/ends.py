"""Which two columns of a table are the ends of its edges."""

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Choices, Column, find_column
from torchsponge.graph.columns.readings import checked_ends, warn_of_better_ends
from torchsponge.graph.columns.vocabulary import (
    ANY_WEIGHT,
    SOURCE,
    TABLE,
    TARGET,
    TWINS,
    is_bookkeeping,
    is_statistic,
    names_a_weight,
    side_last,
)
from torchsponge.support.spelling import fold, listing, words

_MOST_UNNAMED_COLUMNS = 6
_MOST_CODES, _REPEATS = 3, 8


def worded_ends(header: list[str]) -> tuple[int, int] | None:
    """The columns whose names say outright that they are the two ends, as from and to do."""
    split = [words(name) for name in header]
    for exact in (True, False):
        sources, targets = (
            [i for i, w in enumerate(split) if known & set(w) and (len(w) == 1 or not exact)]
            for known in (SOURCE, TARGET)
        )
        if sources and targets and sources[0] != targets[0]:
            return sources[0], targets[0]
    return None


def named_ends(header: list[str]) -> tuple[int, int] | None:
    """As `worded_ends`, or else two columns whose names make a pair, such as node1 and node2."""
    tables = table_titles(header)
    header = ["" if i in tables else name for i, name in enumerate(header)]
    return worded_ends(header) or _twin_titles(header)


def table_titles(header: list[str]) -> tuple[int, ...]:
    """Such as source_dataset_l and source_dataset_r, beside another pair of titles for the ids."""
    are_tables = [not TABLE.isdisjoint(side_last(name)[-2:-1]) for name in header]
    titles = list(zip(header, are_tables, strict=True))
    tables = _twin_titles([name if is_table else "" for name, is_table in titles])
    has_ids = tables and _twin_titles(["" if is_table else name for name, is_table in titles])
    return tables if tables and has_ids else ()


def _twin_titles(header: list[str]) -> tuple[int, int] | None:
    split = [side_last(name) for name in header]
    for first, second in TWINS:
        for i, name in enumerate(split):
            is_first = name[-1:] == [first] and name[0] not in ("0", "1", "unnamed")
            if is_first and not ANY_WEIGHT & set(name) and (twin := [*name[:-1], second]) in split:
                return i, split.index(twin)
    return None


def choose_ends(columns: list[Column], choices: Choices) -> tuple[Column, Column]:
    """The source and the target, from a sample of the rows or from all."""
    wanted = choices.source, choices.target, choices.weight, choices.sign
    given = [None if name is None else find_column(name, columns) for name in wanted]
    taken = [column for column in given if column is not None]
    if any(taken.count(end) > 1 for end in given[:2] if end):
        raise ValueError("source, target and weight or sign must be different columns")
    free = [c for c in columns if c not in taken and (c.name or c.kind != "empty")]
    tables = [columns[i] for i in table_titles([column.name or "" for column in columns])]
    free = [column for column in free if column not in tables]
    count = given[:2].count(None)
    if count and any(column.name for column in columns):
        free = _under_header(columns, free, given[:2], choices.two_mode)
    elif count and len(free) > _MOST_UNNAMED_COLUMNS:
        raise ValueError(
            f"this is no square matrix, and its {len(free)} columns are many for an edge list. "
            "If it is one, choose them with source=COLUMN, target=COLUMN and weight=COLUMN"
        )
    elif count == 2 and not taken:
        guess = tuple(_without_header(free)[:2])
        free = list(guess if choices.two_mode or len(free) < 4 else checked_ends(guess, free))
    if len(free) < count:
        first_row = listing(column.sample[0] for column in columns if any(column.sample[:1]))
        raise ValueError(
            "an edge list needs a column for each end of an edge, and one for the weight, but "
            f"found only {first_row}. If these are several, set delimiter=CHARACTER"
        )
    remaining = iter(free)
    source, target = (next(remaining) if end is None else end for end in given[:2])
    return source, target


def varying_ends(
    ends: tuple[Column, Column], columns: list[Column], choices: Choices
) -> tuple[Column, Column]:
    """Once all rows are known: a guess at a constant column is chosen again without those."""
    is_asked = choices.source is not None and choices.target is not None
    if is_asked or len(columns) < 4 or not any(end.is_constant for end in ends):
        return ends
    varying = [column for column in columns if not column.is_constant]
    # Under titles such as source and target, it is a star, unless other titles name ends too.
    is_titled = all(fold(end.name or "") in SOURCE | TARGET for end in ends)
    rival_titles = worded_ends if any(end in varying for end in ends) else named_ends
    if is_titled and not rival_titles([column.name or "" for column in varying]):
        return ends
    others = choose_ends(varying, choices)
    never_meet = set(others[0].sample).isdisjoint(others[1].sample)
    if never_meet and not named_ends([end.name or "" for end in others]):
        titles = " and ".join(end.title for end in ends)
        warn(
            f"the ends were read from {titles}, of which one never changes. If they are elsewhere, "
            "set source=COLUMN and target=COLUMN"
        )
        return ends
    return others


def warn_of_few_nodes(
    nodes: int, rows: int, ends: tuple[Column, Column], choices: Choices, where: str = ""
) -> None:
    """Flags and codes are not nodes, and it shows in how often each pair would repeat."""
    is_asked = choices.source is not None and choices.target is not None
    if nodes <= (2 if is_asked else _MOST_CODES) and rows >= _REPEATS * nodes**2:
        warn(
            f"{rows:,} rows join only {nodes} nodes, as {ends[0].title} and {ends[1].title} were "
            f"read as the ends. If they are elsewhere, set source=COLUMN and target=COLUMN{where}"
        )


def _under_header(
    columns: list[Column], free: list[Column], given: list[Column | None], two_mode: bool
) -> list[Column]:
    """Those of the ends that aren't `given`: by their names, or else by their values."""
    titles, count = [column.name or "" for column in columns], given.count(None)
    named = [columns[i] for i in named_ends(titles) or ()]
    if named and all(end in free or end is g for end, g in zip(named, given, strict=True)):
        guess = [end for end in named if end in free]
        is_sure = all(fold(end.name or "") in SOURCE | TARGET for end in named)
    elif count == 2 and not any(c.name or c.counts_rows for c in free[:2]):
        return free[:2]  # pandas gives no titles to an index of pairs.
    else:
        guess, is_sure = _by_values(free, count, two_mode), False
    if count == 2 and not two_mode:
        rivals = [
            c for c in free if not (names_a_weight([c.name or ""]) or is_statistic(c.name or ""))
        ]
        if is_sure:
            warn_of_better_ends(guess[0], guess[1], rivals)
        else:
            guess = list(checked_ends(tuple(guess[:2]), rivals))
    if not guess:
        raise ValueError(
            f"can't tell which of the columns {listing(titles)} are the ends "
            "of an edge; choose them with source=COLUMN and target=COLUMN. A matrix needs the same "
            "names on rows and columns, and a table of series is read by read_series"
        )
    return guess


def _by_values(free: list[Column], count: int, two_mode: bool) -> list[Column]:
    """The columns that can't be weights, or none if that leaves it open."""
    free = [
        column
        for column in free
        if not names_a_weight([column.name or ""])
        and column.kind != "date"
        and not set(map(fold, column.sample)) <= {"true", "false"}
        and not (len(free) > 3 and is_bookkeeping(column.name or ""))
    ]
    text = [column for column in free if column.kind not in ("number", "sign")]
    if len(text) == count:
        return text
    if two_mode and count <= len(free) <= count + 1:
        return free
    if count <= len(free) <= count + 1 and len(text) != 1 or text[:count] == free[:count] != []:
        return _without_header(free) if count == 2 else free
    return []


def _without_header(free: list[Column]) -> list[Column]:
    """The ends come first, unless a weight stands between them, as in Cytoscape's SIF."""
    if len(free) < 3:
        return free
    first, middle, last = free[:3]
    if first.kind == last.kind == "text" and middle.kind in ("number", "sign"):
        is_between = _is_signed_share(middle) or not set(first.sample).isdisjoint(last.sample)
    else:
        are_ids = all(text.isdecimal() for text in first.sample + last.sample)
        is_between = are_ids and _is_signed_share(middle)
    return [first, last] if is_between else free


def _is_signed_share(column: Column) -> bool:
    """Whether the cells are signs, or numbers such as correlations, which no one uses as ids."""
    if column.kind != "number":
        return column.kind == "sign"
    values = {column.parse(text) or 0.0 for text in column.sample}
    return max(map(abs, values)) <= 1 and not values <= {0, 1}
