"""What the names of columns, and the words in them, say about edges."""

import re
import unicodedata
from functools import lru_cache

from torchsponge.support.spelling import fold, words

SOURCE = {"source", "src", "from", "rater", "voter", "sender", "origin", "ego", "head", "row"}
TARGET = {"target", "tgt", "dst", "dest", "destination", "to", "ratee", "receiver", "recipient"}
TARGET |= {"alter", "tail", "col", "column", "candidate"}

NODE = {"node", "id", "name", "symbol", "ticker", "vertex", "member", "gene", "item", "user"}
TABLE = {"dataset", "table", "source"}
# What tells the titles of the two ends apart, as in node1 and node2.
_TWIN_MARKS = ("0/1", "1/2", "a/b", "u/v", "i/j", "x/y", "l/r", "left/right", "first/second")
TWINS = [pair.split("/") for pair in _TWIN_MARKS]

SIGN = {"sign", "signs", "polarity", "sentiment", "vote", "vot"}
_VALUE = {"value", "rating", "score", "strength", "similarity"}
CORRELATION = {"correlation", "corr", "cor", "pcor", "rho", "pearson", "spearman"}
# The names of a weight, the surest first.
WEIGHTS = ({"weight", "weights"}, {"w"}, _VALUE | CORRELATION)
ANY_WEIGHT = SIGN.union(*WEIGHTS)

_BOOKKEEPING = {"time", "timestamp", "date", "year", "id", "index", "unnamed", "key", "suid"}
_BOOKKEEPING |= {"pmid", "pubmed", "edge", "networkx", "timeset", "reference", "references", "doi"}
_STATISTICS = {"p", "pval", "pvalue", "padj", "q", "qval", "qvalue", "fdr", "n", "se", "df"}

TRUTH = dict.fromkeys(("true", "t", "yes", "y"), True)
TRUTH |= dict.fromkeys(("false", "f", "no", "n"), False)
# An edge whose sign is declared not to be known.
UNKNOWN = {"unknown", "unsigned", "undefined", "?", "±", "both", "dual", "mixed", "ambiguous"}

_SYMBOLS = dict.fromkeys(("+", "->", "-->"), 1) | dict.fromkeys(("-", "−", "–", "-|", "--|"), -1)
_SYMBOLS |= {"up": 1, "down": -1}
_STEMS = {
    1: "pos positiv plus friend ally allie alliance trust lik support agree activat stimulat "
    "excit promot induc increas upregulat cooperat approv",
    -1: "neg negativ minus enemy enemie foe hostil distrust dislik oppos disagree inhibit repress "
    "suppress decreas downregulat inactivat rival conflict disapprov antagonis",
    0: "neutral abstain",
}
_ENDINGS = (
    "(?:e|o|s|es|d|ed|ing|ion|ions|ition|ation|or|ors|ory|atory|ive|ity|ly|ely|ship|ment|tic)?"
)
_WORDS = {
    sign: re.compile(f"(?:{'|'.join(stems.split())}){_ENDINGS}") for sign, stems in _STEMS.items()
}
_NEGATIONS = {"not", "no", "non", "anti", "never", "un"}


@lru_cache(maxsize=1024)
def sign_of(text: str) -> int | None:
    """The sign that a word or short phrase stands for: 1, -1, 0 for neutral, or None.

    >>> [sign_of(text) for text in ("+", "INHIBITS", "down-regulates", "not a friend", "binds")]
    [1, -1, -1, None, None]
    """
    text = unicodedata.normalize("NFKC", text[:100])
    if (symbol := _SYMBOLS.get(fold(text))) is not None:
        return symbol
    parts = re.sub(r"\b(up|down) ", r"\1", " ".join(words(text))).split()
    if len(parts) > 4 or not _NEGATIONS.isdisjoint(parts):
        return None
    found = {sign for sign, word in _WORDS.items() if any(map(word.fullmatch, parts))}
    return found.pop() if len(found) == 1 else None


def has_no_one_sign(text: str) -> bool:
    """Whether a cell says that the sign isn't known, or gives both.

    >>> [has_no_one_sign(text) for text in ("?", "+/-", "activates; inhibits", "+", "binds")]
    [True, True, True, False, False]
    """
    parts = re.findall(r"[-+−]", text) if not words(text) else re.split(r"[,;/|]| and | or ", text)
    return fold(text) in UNKNOWN or {1, -1} <= set(map(sign_of, parts[:9]))


def side_last(title: str) -> list[str]:
    """Its words, with left_id as id_left."""
    parts = words(title)
    is_side_first = parts[:1] in (["left"], ["right"]) and parts[-1] in {"id", *TABLE}
    return parts[::-1] if is_side_first else parts


def are_twins(first: str, second: str) -> bool:
    """Whether two titles are one but for a mark of the first end and the second.

    >>> [are_twins(*pair.split()) for pair in ("id_l id_r", "IDA IDB", "from_id to_id", "a1 b2")]
    [True, True, True, False]
    """
    one, other = words(first), words(second)
    if len(one) != len(other) or ANY_WEIGHT & set(one):
        return False
    if len(marks := [[a, b] for a, b in zip(one, other, strict=True) if a != b]) != 1:
        return False
    a, b = marks[0]
    is_glued = a[:-1] == b[:-1] and [a[-1], b[-1]] in TWINS
    return [a, b] in TWINS or is_glued or (a in SOURCE and b in TARGET)


def meaning_of_true(name: str) -> int | None:
    """The sign that true stands for in a column of this name, if false must be the other one.

    Someone who is no `friend` need be no enemy, so few positive words will do.
    """
    if sign_of(name) == 1:
        return 1 if {"positive", "pos"} & set(words(name)) else None
    return sign_of(name) or None


def names_a_weight(header: list[str]) -> bool:
    return any(ANY_WEIGHT & set(words(name)) for name in header)


def is_bookkeeping(name: str) -> bool:
    """Whether a column of this name holds times, ids or row numbers."""
    return not name.isdecimal() and set(words(name)) - {"0"} <= _BOOKKEEPING


def is_statistic(name: str) -> bool:
    """Whether a column of this name says how sure a weight is, as a p-value does."""
    return not _STATISTICS.isdisjoint(words(name))
