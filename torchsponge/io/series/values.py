"""Which columns of a table of series hold its values, as numbers or as votes."""

from collections import Counter

import numpy as np
import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.table import Body
from torchsponge.io.tables.votes import is_vote, vote_value
from torchsponge.support.spelling import listing, quote


class Values:
    """Of the `candidates` among the columns of `body`, those that are `chosen` hold values."""

    def __init__(self, body: Body, header: list[str], candidates: list[int]) -> None:
        self.body, self.header = body, header
        self.content = {i: _content(body.columns[i]) for i in candidates}
        counts = Counter(self.content.values())
        # One column of yes and no beside prices is a remark.
        self.are_votes = counts["votes"] > counts["numbers"]
        if self.are_votes:
            # Among the votes, a column with a word that isn't known is a fault, and no remark.
            first = min(i for i, content in self.content.items() if content == "votes")
            for i in candidates:
                is_among = self.content[i] == "numbers" or (self.content[i] and i > first)
                if is_among and any(map(is_vote, set(body.texts(i)))):
                    self.content[i] = "votes"
        wanted = "votes" if self.are_votes else "numbers"
        self.filled = [i for i, content in self.content.items() if content == wanted]
        self.chosen = [i for i, c in self.content.items() if c == wanted or not c and header[i]]
        self.others = [i for i, content in self.content.items() if content not in ("", wanted)]

    def title(self, column: int) -> str:
        return quote(self.header[column]) if self.header[column] else str(column + 1)

    def warn_of_others(self, advice: str) -> None:
        if self.others:
            titles = ", ".join(map(self.title, self.others[:10]))
            more = f" and {len(self.others) - 10:,} more" if self.others[10:] else ""
            warn(f"left out the column(s) without {self.kind}: {titles}{more}{advice}")

    def require_some(self) -> None:
        if not self.chosen or (self.others and not self.filled):
            raise ValueError(
                "found no column of numbers, or of votes such as yes and no. If there are some, "
                "set delimiter=CHARACTER. Other words get their values from recode=..."
            )

    @property
    def kind(self) -> str:
        return "votes" if self.are_votes else "numbers"

    def read(self, columns: list[int]) -> np.ndarray:
        """float64 [rows, len(columns)], with NaN for gaps."""
        if any(self.content.get(i) == "votes" for i in columns):
            return self._read_votes(columns)
        try:
            remedy = ", or say what it means with missing=VALUE or recode=..."
            return self.body.numbers(
                columns, lambda i: f"the value in column {self.title(i)}", remedy
            )
        except ValueError as error:
            # Votes of 1 and -1 may have words such as absent among them.
            try:
                return self._read_votes(columns)
            except ValueError:
                raise error from None

    def _read_votes(self, columns: list[int]) -> np.ndarray:
        cells = np.stack([np.asarray(self.body.columns[i], dtype=object) for i in columns], axis=1)
        codes, spellings = pd.factorize(cells.ravel(), use_na_sentinel=False)
        texts = [str(cell).strip().removesuffix(".0") for cell in spellings]
        # Without a -1, a 0 may well mean no.
        numerals = {"1": 1.0, "+1": 1.0, "-1": -1.0, "0": 0.0} if "-1" in texts else {}
        votes = [numerals.get(text, vote_value(text)) for text in texts]
        if None in votes:
            row, i = divmod(int(np.argmax(codes == votes.index(None))), len(columns))
            raise self.body.error(
                row,
                f"the vote in column {self.title(columns[i])} is {quote(str(cells[row, i]))}. "
                "Write it as yes, no, abstain or absent, or give all words their values with "
                "recode=...",
            )
        return np.array(votes)[codes].reshape(cells.shape)


def _content(column: np.ndarray) -> str:
    """Whether a column holds "numbers", "votes", "text" or nothing."""
    if column.dtype.kind != "O":
        return "" if np.isnan(column).all() else "numbers"
    cells = pd.unique(column)
    if len(cells) < 50 and (votes := list(filter(is_vote, cells))):
        counts = Counter(column)
        filled = sum(count for cell, count in counts.items() if not is_missing(cell))
        if 2 * sum(counts[cell] for cell in votes) >= filled:
            # Abstentions and absences are also spelled out in tables of 1 and -1.
            return "votes" if any(abs(vote_value(vote) or 0) > 0 for vote in votes) else "numbers"
    if any(map(is_number, cells)):
        return "numbers"
    return "" if all(map(is_missing, cells)) else "text"


def distinct(names: list[str], remedy: str = "rename or remove it") -> list[str]:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"more than one series is named {listing(repeated)}; {remedy}")
    return names
