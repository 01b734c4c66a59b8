"""Votes and answers that a table spells as words."""

import math

from torchsponge.io.tables.numerals import is_missing
from torchsponge.support.spelling import fold

_SPELLINGS = {
    1.0: "yes, y, yea, aye, for, in favour, in favor, pro, agree, true",
    -1.0: "no, n, nay, noe, against, contra, disagree, false",
    0.0: "abstain, abstained, abstention, abstaining, present, neutral, undecided, "
    "neither agree nor disagree",
    math.nan: "absent, absence, not voting, did not vote, no vote, nv, excused, not a member",
}
_VOTES = {word: value for value, text in _SPELLINGS.items() for word in text.split(", ")}
_DEGREES = dict.fromkeys(("strongly", "completely", "totally", "fully"), 2.0)
_DEGREES |= dict.fromkeys(("somewhat", "slightly", "rather", "tend to"), 0.5)
for _degree, _size in _DEGREES.items():
    for _word in ("agree", "disagree"):
        _VOTES[f"{_degree} {_word}"] = _VOTES[f"{_word} {_degree}"] = _size * _VOTES[_word]


def is_vote(cell: str) -> bool:
    return cell.lstrip()[:1].isalpha() and not is_missing(cell) and vote_value(cell) is not None


def vote_value(cell: str) -> float | None:
    """1 for, -1 against, 0 for an abstention, NaN for an absence or a gap, or None.

    A degree of agreement counts 2 or 1/2.

    >>> [vote_value(cell) for cell in ("Yea", "NO", "abstain", "Not Voting", "maybe")]
    [1.0, -1.0, 0.0, nan, None]
    """
    return math.nan if is_missing(cell) else _VOTES.get(fold(cell).replace("_", " "))
