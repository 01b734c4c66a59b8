"""The header of a UCINET DL file: its sizes, its layout and its labels."""

import re
from dataclasses import dataclass, field

from torchsponge.support.spelling import clean_name, quote

_WORD = re.compile(r'"([^"\n]*)"|([^\s,]+)')
_OWNER = r"(?:(?P<owner>row|col|column|matrix|level)\s+)?"
_PHRASE = re.compile(
    r"(?<![\w.\"-])(?:"
    r"(?P<size>n[rcm]?)(?:\s*=\s*|[\s,]+)(?P<count>[0-9]{1,18})\b"
    r"|format[\s=,]+(?P<layout>\w+)"
    r"|diagonal[\s=,]+(?P<diagonal>present|absent)"
    rf"|{_OWNER}labels?(?:[\s=]+(?P<embedded>embedded):?|\s*:)"
    r"|(?P<title>title)\s*[=:].*"
    r")",
    re.IGNORECASE,
)
_LAYOUTS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "full": "fullmatrix"}
_LAYOUTS |= {"el1": "edgelist1", "el2": "edgelist2", "nl1": "nodelist1", "nl2": "nodelist2"}
_LAYOUTS |= {"edgelist": "edgelist1", "nodelist": "nodelist1"}


@dataclass
class DlHeader:
    sizes: dict[str, int] = field(default_factory=dict)
    layout: str = "fullmatrix"
    has_diagonal: bool = True
    # Both by "row", "col" and "matrix".
    labels: dict[str, list[str]] = field(default_factory=dict)
    embedded: set[str] = field(default_factory=set)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (self.sizes.get(key, self.sizes.get("n")) for key in ("nr", "nc"))
        if not rows or not columns:
            raise ValueError("the DL header must give the number of nodes, as in N=5")
        return rows, columns

    @property
    def has_two_modes(self) -> bool:
        """Whether rows and columns are different nodes, such as people and events."""
        rows, columns = (set(map(str.casefold, self.labels.get(k, ()))) for k in ("row", "col"))
        differ = bool(rows and columns) and rows != columns
        return self.layout.endswith("2") or self.shape[0] != self.shape[1] or differ


def split_words(text: str) -> list[str]:
    return [clean_name(quoted or plain) for quoted, plain in _WORD.findall(text)]


def parse_header(text: str) -> DlHeader:
    """`text` lies between DL and DATA:. What follows LABELS:, up to the next phrase, are labels."""
    header = DlHeader()
    phrases = list(_PHRASE.finditer(text))
    _require_nothing(text[: phrases[0].start()] if phrases else text)
    for phrase, following in zip(phrases, [*phrases[1:], None], strict=False):
        rest = text[phrase.end() : following.start() if following else len(text)]
        owner = (phrase["owner"] or "").lower().replace("level", "matrix").replace("column", "col")
        owners = [owner] if owner else ["row", "col"]
        if phrase["size"]:
            header.sizes[phrase["size"].lower()] = int(phrase["count"])
        elif phrase["layout"]:
            header.layout = _LAYOUTS.get(phrase["layout"].lower(), phrase["layout"].lower())
        elif phrase["diagonal"]:
            header.has_diagonal = phrase["diagonal"].lower() == "present"
        elif phrase["embedded"]:
            header.embedded.update(owners)
        elif not phrase["title"]:
            header.labels |= dict.fromkeys(owners, split_words(rest))
            continue
        _require_nothing(rest)
    if header.layout not in _LAYOUTS.values():
        raise ValueError(
            f"the DL format {quote(header.layout)} isn't read; export it as a full matrix, or as "
            "edgelist1"
        )
    return header


def _require_nothing(text: str) -> None:
    if words := split_words(text):
        raise ValueError(f"{quote(words[0])} is not understood in the DL header; remove it")
