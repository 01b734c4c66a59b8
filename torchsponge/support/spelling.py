"""Names as people type them: cleaned, compared, split into words, and shown in messages."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

_PADDING = " \t\n\r\f\v\0\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}|-?[0-9]{1,15}\.0+|[0-9](\.[0-9]+)?[eE]\+(0[0-9]|1[0-4])")


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def is_bare(text: str) -> bool:
    """Whether no part of `text` needs trimming or cleaning. One test of many cells is quicker."""
    return text.isascii() and " " not in text and text.isprintable()


def clean_name(cell: str) -> str:
    """Trim a name and compose its accents, so that names which look alike are equal."""
    name = trim(cell)
    if name.isascii():
        return name
    return unicodedata.normalize("NFKC" if name.isdecimal() else "NFC", name.replace("\xa0", " "))


def parse_id(name: str) -> int | None:
    """The id that a name such as 7, 7.0 or 7.0e+00 stands for; 007 and 7E2 are just names."""
    if not _WHOLE.fullmatch(name):
        return None
    if name.lstrip("-").isdecimal():
        return int(name)
    return int(float(name)) if float(name).is_integer() else None


def respell_ids(names: list[str]) -> list[str] | None:
    """If all names are ids, spell them as integers: pandas and NumPy often write 7 as 7.0."""
    if names and parse_id(names[-1]) is None:
        return None
    ids = [parse_id(name) for name in names]
    return None if None in ids else list(map(str, ids))


def fold(name: str) -> str:
    """A key that ignores letter case."""
    return clean_name(name).casefold()


def words(name: str) -> list[str]:
    """Split a column name such as FromNodeId or node_1 into lower-case words."""
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def quote(cell: str) -> str:
    """Show a piece of the file in a one-line message."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def printable(text: str) -> str:
    """With control characters spelled out, since they would drive a terminal or break XML."""
    return re.sub(
        "[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda c: ascii(c[0])[1:-1], text
    )


def shorten(name: object) -> str:
    """Show a name in a table or a picture."""
    text = printable(" ".join(str(name).split()))
    return text if len(text) <= 28 else text[:27] + "…"


def spelled_time(time: object) -> str:
    """A date without its midnight."""
    return str(time).removesuffix(" 00:00:00")


def listing(names: Iterable[str]) -> str:
    shown = list(islice(names, 9))
    return ", ".join(map(quote, shown[:8])) + (", ..." if len(shown) > 8 else "")
