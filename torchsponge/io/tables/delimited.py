"""Text tables: the delimiter, comments and quotes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain, islice

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import sign_of
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.bulk import WHITESPACE, WIDE, BulkReader
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.table import HEAD_ROWS, Row, Table
from torchsponge.support.spelling import clean_name, is_bare, quote, trim

# A mark that is glued to a word may be part of a name, such as #hashtag.
_COMMENT = re.compile(r"\s*(?:[#%](?:[\s#%=*-]|$)|```)")
_ANY_COMMENT = re.compile(r"\s*(?:[#%]|```)")
_EXCEL_HINT = re.compile(rb'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)


class TextTable(Table):
    """A delimited table in `data`, which is UTF-8 with Unix line ends.

    In a `strict` format, every line that starts with % or # is a comment.
    """

    def __init__(
        self,
        data: bytes,
        options: ReadOptions,
        *,
        strict: bool = False,
        names: Collection[str] = (),
    ) -> None:
        super().__init__(options)
        self._is_marked = (_ANY_COMMENT if strict else _COMMENT).match
        self.data, self._strict, self._names = data, strict, names
        self._comment_lines: set[int] = set()
        self._has_warned = False
        hint = _EXCEL_HINT.match(data)
        self._skip = max(options.skip_rows, 1 if hint else 0)
        content = (line for _, line in self._lines() if trim(line) and not self._is_marked(line))
        sample = list(islice(content, HEAD_ROWS))
        self.delimiter = (
            options.delimiter
            or (hint and hint[1].decode(errors="replace"))
            or _detect_delimiter(sample)
        )
        # Semicolons are how spreadsheets save CSV where the comma is the decimal mark.
        self.usual_decimal = "," if self.delimiter == ";" else "."
        self._usual = split_line(sample[len(sample) // 2], self.delimiter) if sample else []
        for _, line in self._lines():
            if trim(line) and not self._is_comment(line):
                break
            self.comments += [line.rstrip("\n")] if trim(line) else []

    def rows(self) -> Iterator[Row]:
        lines = self._lines()
        for number, line in lines:
            if self._is_comment(line):
                self._skip_comment(number, line)
                continue
            try:
                cells = split_line(line, self.delimiter, (more for _, more in lines))
            except csv.Error:
                problem = 'a quote (") opens here and is not closed properly. Close or remove it'
                raise self.error(Row(number, []), problem) from None
            if any(cells):
                yield Row(number, cells)

    def _is_comment(self, line: str) -> bool:
        """A marked line is data after all if it starts with a name that is used elsewhere."""
        if not self._is_marked(line):
            return False
        if self._strict or self.delimiter == WHITESPACE or self.delimiter not in line:
            return True
        name = clean_name(line.partition(self.delimiter)[0])
        return len(name) < 2 or (name not in self._names and name not in self._marked_cells)

    @cached_property
    def _marked_cells(self) -> set[str]:
        """The cells that start with # or %, where those can't open a comment."""
        mark = re.escape(self.delimiter)
        pattern = rf'(?:{mark} *"?|\n")([#%][^{mark}\n"]*)'
        cells = set(re.findall(pattern.encode(), self.data))
        return {clean_name(cell.decode(errors="replace")) for cell in cells}

    def _skip_comment(self, number: int, line: str) -> None:
        if number in self._comment_lines:
            return
        self._comment_lines.add(number)
        self.skipped["comment"] = len(self._comment_lines)
        if not (self._has_warned or self._strict) and self._may_be_data(line):
            self._has_warned = True
            warn(
                f"line {number}, {quote(line.strip())}, has the form of a row, but was skipped as "
                "a comment, as are others like it. If it is data, put its first cell in quotes"
            )

    def _may_be_data(self, line: str) -> bool:
        cells = split_line(line[:100_000], self.delimiter)
        if len(cells) != len(self._usual) or len(cells) < 2 or not cells[0].strip("#%` "):
            return False
        pairs = zip(cells[1:], self._usual[1:], strict=True)
        forms = [(_form(a), _form(b)) for a, b in pairs if not (_is_gap(a) or _is_gap(b))]
        if not forms or any(a != b for a, b in forms):
            return False
        # Words above the data are a header, or a remark.
        return len(self._comment_lines) > len(self.comments) or any(a for a, _ in forms)

    def _lines(self) -> Iterator[tuple[int, str]]:
        stream = io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="\n")
        return islice(enumerate(stream, 1), self._skip, None)

    def _read_quickly(
        self, start: int, width: int, labels: Collection[int], missing: bool, packed: bool
    ) -> list[np.ndarray] | None:
        sample = self.head[start:]
        if (
            (len(self.head) < HEAD_ROWS and width < WIDE)
            or not sample
            or not self.delimiter.isascii()
        ):
            return None
        # Where commas may be decimal marks, 1.234 may be a thousand and more.
        has_plain_points = self.usual_decimal == "." and (
            self.options.decimal == "."
            or self.options.decimal is None
            and not any(
                "," in cell and is_number(cell) for row in sample for cell in row.cells[:WIDE]
            )
        )
        bulk = BulkReader(self.data, self.delimiter, sample, has_plain_points, missing)
        return bulk.read(width, labels, packed)


def split_line(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """Split one line into trimmed cells. An open quote continues into the `following` lines."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(" \n")
    if '"' not in line:
        if delimiter != WHITESPACE and is_bare(line.rstrip("\n").replace(delimiter, "")):
            return line.rstrip("\n").split(delimiter)
        cells = (line.partition(" # ")[0] if delimiter == WHITESPACE else line).split(delimiter)
        return [trim(cell) for cell in (filter(None, cells) if delimiter == WHITESPACE else cells)]
    is_open = following is not None and line.count('"') % 2 == 1
    lines = chain([line], following or ()) if is_open else [line]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=is_open)
    return [trim(cell) for cell in next(reader)]


def _is_gap(cell: str) -> bool:
    return is_missing(cell) and sign_of(cell) is None


def _form(cell: str) -> str:
    return "number" if is_number(cell) else "" if sign_of(cell) is None else "sign"


def _detect_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that splits most lines and lays bare the most numbers."""
    lines = [line[:5000] for line in lines if line.strip(",;\t\n ")]
    lines = lines[len(lines) // 2 :]  # The first lines may be titles.
    split = {mark: [split_line(line, mark) for line in lines] for mark in "\t;,| "}
    marks = [m for m in "\t;,|" if 2 * sum(len(cells) > 1 for cells in split[m]) >= len(lines) > 0]
    if not marks:
        return WHITESPACE
    is_even = len(set(map(len, split["\t"]))) == 1
    if all(len(cells) > 2 and (is_even or any(map(is_number, cells))) for cells in split["\t"]):
        marks = ["\t"]  # Cells may hold lists with commas, but hardly ever tabs.
    best = max(marks, key=lambda mark: sum(map(is_number, chain.from_iterable(split[mark]))))
    words, widths = split[WHITESPACE], Counter(map(len, split[best]))
    if len(set(map(len, words))) > 1 or len(words[0]) < 3:
        return best
    if best == "\t":
        # Tabs that only align the columns, or that alternate with spaces.
        irregular = len(widths) > 1 or (2 in widths and len(words[0]) == 3)
        return WHITESPACE if irregular and all(is_number(row[-1]) for row in words) else best
    marked = [word for row in words for word in row if best in word]
    decimal_commas = all(is_number(word) and word == word.strip(best) for word in marked)
    return WHITESPACE if decimal_commas else best
