"""Check a guess at the two ends against the rows.

The ends hold the same kind of thing, so their values meet. And together they tell the rows apart,
which a pair of types or towns does not.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Column
from torchsponge.graph.columns.vocabulary import NODE, are_twins
from torchsponge.support.spelling import words

_MOST_COLUMNS, _FEWEST_ROWS = 16, 5
_LEAST_OVERLAP = 0.2
# A reading with this share of the best one's fit is about as good.
_CLOSE = 0.75


@dataclass(frozen=True)
class _Reading:
    source: Column
    target: Column

    @cached_property
    def rows(self) -> list[tuple[str, str]]:
        return list(zip(self.source.first_cells, self.target.first_cells, strict=True))

    @cached_property
    def fit(self) -> float:
        """The share of rows that join a new pair of two nodes; 0 if the ends are unlike."""
        sources, targets = (set(end.first_cells) - {""} for end in (self.source, self.target))
        if len(sources & targets) <= _LEAST_OVERLAP * min(len(sources), len(targets)):
            return 0
        return len({(u, v) for u, v in self.rows if u and v and u != v}) / len(self.rows)

    @property
    def are_twins(self) -> bool:
        return are_twins(self.source.name or "", self.target.name or "")

    @property
    def merits(self) -> tuple[bool, ...]:
        """What decides between readings that fit alike."""
        is_titled = not NODE.isdisjoint(words(self.source.name or ""))
        return self.are_twins, self.source.kind == "text" or is_titled

    @property
    def options(self) -> str:
        return f"source={self.source.option} target={self.target.option}"

    def settles(self, other: "_Reading") -> bool:
        """Whether the `other` columns only describe these nodes, or name them in another way."""
        described = {
            each
            for ours, theirs in zip(self.rows, other.rows, strict=True)
            for each in zip(ours, theirs, strict=True)
        }
        return len(described) == len(dict(described))


def warn_of_better_ends(source: Column, target: Column, columns: list[Column]) -> None:
    """Titles that plainly name the ends are followed, though a source may be that of the data."""
    titled = _Reading(source, target)
    if len(columns) < 3 or titled.fit or 2 * len(set(titled.rows)) > len(titled.rows):
        return
    texts = [column for column in columns[:_MOST_COLUMNS] if column.kind == "text"]
    for other in (_Reading(*pair) for pair in combinations(texts, 2)):
        if other.fit > _CLOSE:
            warn(
                f"the ends were read as {titled.options}, but the rows fit {other.options} better. "
                "Set either to end this warning"
            )
            return


def checked_ends(guess: tuple[Column, ...], columns: list[Column]) -> tuple[Column, ...]:
    """The `guess`, which may be empty, unless another pair of the `columns` clearly fits better."""
    if len(columns) < 3 or len(columns[0].first_cells) < _FEWEST_ROWS:
        return guess
    has_counter = any(end.counts_rows for end in guess[:1])
    columns = [c for c in columns[:_MOST_COLUMNS] if c.may_name_nodes and not c.counts_rows]
    pairs = [_Reading(*p) for p in combinations(columns, 2) if p[0].kind == p[1].kind]
    # Any two columns of small numbers meet, so those need more than that.
    rivals = [each for each in pairs if each.are_twins or each.source.kind == "text" or has_counter]
    if (best := max((each.fit for each in rivals), default=0)) == 0:
        return guess
    first = [_Reading(*guess)] if guess and not has_counter else []
    if (
        first
        and best < 0.5
        and not first[0].fit
        and len(set(first[0].rows)) > best * len(first[0].rows)
    ):
        return guess  # Its ends may be two kinds of node, or be sorted so that they meet later.
    good = [each for each in dict.fromkeys(first + rivals) if each.fit >= _CLOSE * best]
    good = [a for a in good if not any(b.settles(a) and not a.settles(b) for b in good)] or good
    chosen = max(good, key=lambda each: each.merits)
    for other in good:
        if other.merits == chosen.merits and not chosen.settles(other):
            doubt = f"the ends of an edge could be {chosen.options}, or {other.options}"
            if chosen.are_twins or [chosen] != first:
                raise ValueError(f"{doubt}; set one of these")
            warn(f"{doubt}. The first was read; set either to end this warning")
            break
    return chosen.source, chosen.target
