"""Which column holds the weights, and which their signs.

The weight is found by its name, or else as the only column of numbers. If no weight is negative,
the other columns are searched for signs. One that plainly holds them is used, and one that only
might gets a warning. So no graph loses its negative edges in silence.
"""

from dataclasses import dataclass

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns.column import Choices, Column, find_column
from torchsponge.graph.columns.signs import (
    IF_CODES,
    could_hold_signs,
    flags_of,
    has_negative_number,
    holds,
    holds_codes,
    is_named_as_sign,
    plainly_holds_signs,
    read_signs,
    read_values,
)
from torchsponge.graph.columns.tables import warn_of_shared_ids
from torchsponge.graph.columns.vocabulary import (
    WEIGHTS,
    is_bookkeeping,
    is_statistic,
    names_a_weight,
    sign_of,
)
from torchsponge.support.spelling import fold, quote, words

# An absolute value is often saved with fewer digits than the number it came from.
_ROUNDING = 0.006


@dataclass(frozen=True)
class WeightColumn:
    """`values` [E] are the cells of `weight`, or ones, with `signs` [E] from `sign`, if any."""

    values: np.ndarray
    weight: Column | None
    sign: Column | None = None
    signs: np.ndarray | None = None

    @property
    def roles(self) -> dict[str, str]:
        used = {"weight": self.weight, "sign": self.sign}
        return {role: column.title for role, column in used.items() if column}

    def without_unsigned(self, index: np.ndarray, choices: Choices) -> np.ndarray:
        """A row without a sign becomes a self-loop, if a conversion would make an edge of its 0."""
        if self.signs is None or not choices.converts:
            return index
        return np.where(self.signs == 0, index[0], index)


def find_weights(
    columns: list[Column],
    count: int,
    choices: Choices,
    *,
    ends: tuple[Column, ...] = (),
    loops: np.ndarray | None = None,
    where: str = "",
) -> WeightColumn:
    """The signed weights of `count` edges. A table's `ends` are among its `columns`.

    The rows `loops` join a node to itself, and need no weight. `where` names the function that
    takes the options, if the user may not have called it.
    """
    free = [column for column in columns if column not in ends]
    weight, sign = (
        None if name is None else find_column(name, columns)
        for name in (choices.weight, choices.sign)
    )
    if choices.negative_values and sign is None:
        sign = _holder(free, choices.negative_values[0])
    if weight is None:
        # Beside the signs, only its title can make a column of words the weight.
        candidates = [c for c in free if c is not sign and (c.name or not sign or c.kind != "text")]
        candidates = _named_for(choices.meaning, candidates) or candidates
        weight = choose_weight(_without_ids(candidates, sign), is_table=bool(ends) and sign is None)
        if weight is not None and _is_like_ids(weight):
            warn(
                f"the weights in {weight.title} look like identifiers or times. If they are "
                f"amounts, say so with weight={weight.option}{where}"
            )
    weight = None if weight is sign else weight
    if weight is not None and loops is not None:
        weight.excuse(loops)
    values = np.ones(count, np.float32) if weight is None else read_values(weight, "the weight")
    if loops is not None:
        warn_of_shared_ids(ends[0], int((values[loops] < 0).sum()), count)
    if sign is not None:
        return _signed(values, weight, sign, read_signs(sign, choices.negative_values))
    others = [column for column in free if column is not weight]
    is_converted = choices.meaning in ("probability", "distance")
    if is_converted:  # They get their signs from that, unless a column claims to hold them.
        others = list(filter(is_named_as_sign, others))
    # Whoever names the weight gets that column as it is.
    if choices.weight is None and (found := _with_plain_signs(values, weight, others)):
        return found
    if is_converted or choices.neutral is not None:
        return WeightColumn(values, weight)  # The signs are yet to come.
    # A list of matches alone is common, and its other columns only compare the records.
    are_matches = weight is not None and "match" in words(weight.name or "")
    if count and not (are_matches or (values < 0).any()):
        warn_of_no_signs(values, weight, others, where, is_chosen=choices.weight is not None)
    return WeightColumn(values, weight)


def _named_for(meaning: str | None, columns: list[Column]) -> list[Column]:
    """Such as match_probability, beside match_weight."""
    return [c for c in columns if c.kind == "number" and meaning in words(c.name or "")]


def _is_like_ids(column: Column) -> bool:
    name = column.name or ""
    return not (names_a_weight([name]) or (name and is_bookkeeping(name))) and column.holds_ids


def _without_ids(columns: list[Column], sign: Column | None) -> list[Column]:
    """Beside signs, the edges need no further number, and one such as a citation's is none."""
    ids = list(filter(_is_like_ids, columns[:20]))
    if not (ids and (sign or any(column.kind == "sign" for column in columns))):
        return columns
    others = [column for column in columns if column not in ids]
    if ids[0].name and ids[0].kind == "number" and not any(c.kind == "number" for c in others):
        warn(
            f"{ids[0].title} looks like identifiers, and was not taken for the weight. If it is "
            f"that, set weight={ids[0].option} and sign=COLUMN"
        )
    return others


def choose_weight(columns: list[Column], *, is_table: bool) -> Column | None:
    """In a table, a lone column of words is taken too, so that it is read or refused."""
    if not any(column.name for column in columns):
        return next((c for c in columns if c.kind not in ("empty", "date")), None)
    numeric = [c for c in columns if c.kind == "number" and not is_bookkeeping(c.name or "")]
    numeric = [column for column in numeric if not column.is_mostly_empty]
    measures = [column for column in numeric if not is_statistic(column.name or "")]
    found = _by_name(columns, measures)
    if not found and any(map(plainly_holds_signs, columns)):
        found = [column for column in measures if flags_of(column) is None]
    elif not found:
        found = measures or numeric
        texts = [c for c in columns if not is_bookkeeping(c.name or "") and c.varies]
        if not found and is_table and len(texts) == 1 and texts[0].kind != "date":
            found = texts
    if len(found) < 2:
        return next(iter(found), None)
    magnitudes = [column for column in found if not plainly_holds_signs(column)]
    if not magnitudes:
        return None
    distinct = [c for c in magnitudes if not any(_is_absolute(c, o) for o in magnitudes[:8])]
    distinct = [c for c in distinct if c.varies or c.sample[:1] != ["1"]] or distinct[:1]
    if len(distinct) > 1:
        choices = ", ".join(column.title for column in found[:8])
        raise ValueError(f"the weight could be any of {choices}; choose with weight=COLUMN")
    return distinct[0]


def _by_name(columns: list[Column], measures: list[Column]) -> list[Column]:
    """The columns with the surest name for a weight. Failing all, a column of signs serves."""
    found = [column for column in columns if column.name == "weight"]
    for names in WEIGHTS:
        found = found or [c for c in columns if fold(c.name or "") in names]
        found = found or [c for c in measures if not names.isdisjoint(words(c.name or ""))]
    correlations = [
        column
        for column in measures
        if fold(column.name or "") == "r"
        and all(abs(column.parse(text) or 0) <= 1 for text in column.sample)
    ]
    return found or list(filter(is_named_as_sign, columns)) or correlations


def _holder(columns: list[Column], value: str) -> Column:
    found = [column for column in columns if holds(column, value)]
    found = list(filter(is_named_as_sign, found)) or found
    if len(found) != 1:
        where = " and ".join(column.title for column in found) or "no column of signs"
        raise ValueError(f"{quote(value)} is in {where}; name the right one with sign=COLUMN")
    return found[0]


def _signed(
    values: np.ndarray, weight: Column | None, sign: Column, signs: np.ndarray
) -> WeightColumn:
    signs = signs.astype(np.int8)
    values = values.astype(np.int64) if values.dtype.kind in "bu" else values
    return WeightColumn(np.abs(values) * signs, weight, sign, signs)


def _with_plain_signs(
    values: np.ndarray, weight: Column | None, others: list[Column]
) -> WeightColumn | None:
    named = [column for column in others if is_named_as_sign(column) and column.kind != "empty"]
    if (is_negative := values < 0).any():
        # The weights have their signs. Only a column that is called the sign has a say in them.
        sign = next((c for c in named if fold(c.name or "") in ("sign", "polarity")), None)
        if sign is None or not (has_negative_number(sign) or plainly_holds_signs(sign)):
            return None
        signs = read_signs(sign, [])
        if (clash := is_negative & (signs >= 0)).any():
            problem = "the weight is negative but the sign is not; choose one with weight=COLUMN"
            raise sign.error(int(clash.argmax()), problem)
        return _signed(values, weight, sign, signs)
    found = named or list(filter(plainly_holds_signs, others))
    if not found and weight is not None:
        found = [column for column in others if _is_absolute(weight, column)]
    if not found and weight is not None and (values == 1).all():
        # Gephi gives every edge the weight 1, beside whatever the user has imported.
        signed = [c for c in others if names_a_weight([c.name or ""]) and has_negative_number(c)]
        if len(signed) == 1:
            return WeightColumn(read_values(signed[0], "the weight"), signed[0])
    readings = [read_signs(column, []) for column in found]
    if not found or any((signs != readings[0]).any() for signs in readings[1:]):
        return None
    if not (readings[0] < 0).any():
        return None
    _warn_of_contradictions(found[0], readings[0], others)
    return _signed(values, weight, found[0], readings[0])


def _warn_of_contradictions(sign: Column, signs: np.ndarray, others: list[Column]) -> None:
    """Of two flags such as is_stimulation and is_inhibition, an edge may have both or neither."""
    for other in others if flags_of(sign) is not None else ():
        flags = flags_of(other) if sign_of(other.name or "") == 1 else None
        if flags is not None and (count := np.count_nonzero(flags != (signs > 0))):
            warn(
                f"the signs are from {sign.title}, but {other.title} contradicts {count:,} of "
                "them. Remove those edges, or choose with sign=COLUMN"
            )


def _is_absolute(column: Column, other: Column) -> bool:
    """Whether `column` is the absolute value of `other`, which has lost its signs that way."""
    if not column.kind == other.kind == "number":
        return False
    if has_negative_number(column) or not has_negative_number(other):
        return False
    try:
        plain, signed = column.numbers(""), np.abs(other.numbers(""))
    except ValueError:
        return False
    return bool((np.abs(plain - signed) <= _ROUNDING * signed.max()).all())


def warn_of_no_signs(
    values: np.ndarray,
    weight: Column | None,
    others: list[Column],
    where: str,
    is_chosen: bool = False,
) -> None:
    suspects = sorted(filter(could_hold_signs, others), key=lambda c: not plainly_holds_signs(c))
    if suspects:
        first = suspects[0]
        remedy = f"sign={first.option} and negative=VALUE"
        if plainly_holds_signs(first):
            remedy = f"sign={first.option}"
        elif has_negative_number(first):
            remedy = f"weight={first.option}, or for its signs alone sign={first.option}"
        state = "no weight is negative" if weight else "there are no weights, so every edge is +1"
        titles = " or ".join(column.title for column in suspects[:3])
        warn(f"{state}, but {titles} could hold signs. If so, set {remedy}{where}")
    elif weight is None:
        warn(f"found no weights, so every edge is +1. If there are any, set weight=COLUMN{where}")
    elif holds_codes(weight) and not is_chosen:
        remedy = f"{IF_CODES}{where}; if not, set weight={weight.option}"
        warn(f"{weight.title} holds only a few values, and none is negative. {remedy}")
    elif values.min() == 0 and values.max() == 1 and np.isin(values, (0, 1)).all():
        warn(
            "the weights are 0 and 1, and 0 is no edge. "
            f'If 0 means negative, set negative="0"{where}'
        )
