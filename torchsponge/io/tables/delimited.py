"""Text tables: the delimiter, comments and quotes, and a fast path through pandas."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.numerals import MISSING, is_number
from torchsponge.io.tables.table import HEAD_ROWS, Row, Table
from torchsponge.spelling import trim

WHITESPACE = " "

# A mark that is glued to a word may be part of a name, such as #hashtag.
_COMMENT = re.compile(r"\s*(?:[#%](?:[\s#%=*-]|$)|```)")
_ANY_COMMENT = re.compile(r"\s*(?:[#%]|```)")
_EXCEL_HINT = re.compile(rb'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)
_INTEGER = re.compile(r"[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# A column left for pandas to recognize as text, which is ten times quicker than telling it.
_WORDS = "words"
_GAPS = sorted(MISSING | {word.lower() for word in MISSING})


class TextTable(Table):
    """A delimited table in `data`, which is UTF-8 with Unix line ends.

    In a `strict` format, every line that starts with % or # is a comment.
    """

    def __init__(self, data: bytes, options: ReadOptions, *, strict: bool = False) -> None:
        super().__init__(options)
        self._is_comment = (_ANY_COMMENT if strict else _COMMENT).match
        self.data = data
        hint = _EXCEL_HINT.match(data)
        self._skip = max(options.skip_rows, 1 if hint else 0)
        for _, line in self._lines():
            if trim(line) and not self._is_comment(line):
                break
            self.comments += [line.rstrip("\n")] if trim(line) else []
        content = (line for _, line in self._lines() if trim(line) and not self._is_comment(line))
        self.delimiter = (
            options.delimiter
            or (hint and hint[1].decode(errors="replace"))
            or _detect_delimiter(list(islice(content, HEAD_ROWS)))
        )
        # Semicolons are how spreadsheets save CSV where the comma is the decimal mark.
        self.usual_decimal = "," if self.delimiter == ";" else "."

    def rows(self) -> Iterator[Row]:
        lines = self._lines()
        for number, line in lines:
            if self._is_comment(line):
                continue
            try:
                cells = split_line(line, self.delimiter, (more for _, more in lines))
            except csv.Error:
                problem = 'a quote (") opens here and is not closed properly. Close or remove it'
                raise self.error(Row(number, []), problem) from None
            if any(cells):
                yield Row(number, cells)

    def _lines(self) -> Iterator[tuple[int, str]]:
        stream = io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="\n")
        return islice(enumerate(stream, 1), self._skip, None)

    def _read_quickly(
        self, start: int, width: int, labels: Collection[int], missing: bool
    ) -> list[np.ndarray] | None:
        """Read a long, regular table with pandas. On any doubt, leave it to the careful path."""
        sample = self.head[start:]
        if len(self.head) < HEAD_ROWS or not sample or not self.delimiter.isascii():
            return None
        offset = 0
        for _ in range(sample[0].line - 1):
            offset = self.data.index(b"\n", offset) + 1
        if len(sample[0].cells) < width or self._has_oddities(offset):
            return None
        types = self._column_types(sample, labels, missing)
        if "int64" in types.values() and _has_padded_integer(self.data, offset):
            types = {i: kind.replace("int64", "str") for i, kind in types.items()}
        for attempt in (types, {i: "str" if i in labels else "object" for i in types}):
            columns = self._run_pandas(offset, attempt, missing)
            if columns is not None:
                return columns[:width] if self._is_regular(columns, offset, width) else None
        return None

    def _has_oddities(self, offset: int) -> bool:
        data = self.data
        if data.find(b"\0", offset) >= 0 or data.find(b"`", offset) >= 0:
            return True
        marked = data.find(b"#", offset) >= 0 or data.find(b"%", offset) >= 0
        return marked and bool(re.compile(rb"\n[ \t]*[#%]").search(data, offset))

    def _column_types(
        self, sample: list[Row], labels: Collection[int], missing: bool
    ) -> dict[int, str]:
        # Where commas may be decimal marks, 1.234 may be a thousand and more.
        plain = self.options.decimal == "." or (
            self.options.decimal is None
            and not any("," in cell and is_number(cell) for row in sample for cell in row.cells)
        )
        number = _FLOAT if plain and self.usual_decimal == "." else re.compile(r"[-+]?[0-9]+")
        gaps = set(_GAPS) if missing else {""}
        types = {}
        for i in range(len(sample[0].cells)):
            cells = {row.cell(i) for row in sample}
            if i in labels:
                is_numbered = all(map(_INTEGER.fullmatch, cells))
                types[i] = (
                    "int64" if is_numbered else "str" if all(map(is_number, cells)) else _WORDS
                )
            elif all(map(number.fullmatch, cells - gaps)) and (
                number is _FLOAT or b"." not in self.data
            ):
                types[i] = "float64"
            else:
                types[i] = "object"
        return types

    def _run_pandas(
        self, offset: int, types: dict[int, str], missing: bool
    ) -> list[np.ndarray] | None:
        stream = io.BytesIO(self.data)
        stream.seek(offset)
        gaps = _GAPS if missing else [""]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Failed casts warn before they raise.
                frame = pd.read_csv(
                    stream,
                    sep=r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
                    header=None,
                    dtype={i: kind for i, kind in types.items() if kind != _WORDS},
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values={i: gaps for i, kind in types.items() if kind == "float64"},
                )
        except (ValueError, OverflowError, TypeError):
            return None
        if frame.shape[1] != len(types) or "uint64" in map(str, frame.dtypes):
            return None
        if any(pd.api.types.infer_dtype(frame[i]) != "string" for i in types if types[i] == _WORDS):
            return None
        # Names stay in pandas' own string arrays, which are much quicker to number.
        return [c.array if types[i] in ("str", _WORDS) else c.to_numpy() for i, c in frame.items()]

    def _is_regular(self, columns: list[np.ndarray], offset: int, width: int) -> bool:
        """pandas pads short rows and lets a stray quote swallow lines. Check for both."""
        data, count = self.data, len(columns[0])
        if _empty(columns[0]).any() or not all(_empty(extra).all() for extra in columns[width:]):
            return False
        quoted = data.find(b'"', offset) >= 0
        if quoted and count != data.rstrip().count(b"\n", offset) + 1:
            return False
        if quoted or self.delimiter == WHITESPACE:
            return not _empty(columns[-1]).any()
        return data.count(self.delimiter.encode(), offset) == count * (len(columns) - 1)


def split_line(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """Split one line into trimmed cells. An open quote continues into the `following` lines."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(" \n")
    if '"' not in line:
        cells = (line.partition(" # ")[0] if delimiter == WHITESPACE else line).split(delimiter)
        return [trim(cell) for cell in (filter(None, cells) if delimiter == WHITESPACE else cells)]
    is_open = following is not None and line.count('"') % 2 == 1
    lines = chain([line], following or ()) if is_open else [line]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=is_open)
    return [trim(cell) for cell in next(reader)]


def _detect_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that splits most lines and lays bare the most numbers."""
    lines = [line[:5000] for line in lines if line.strip(",;\t\n ")]
    lines = lines[len(lines) // 2 :]  # The first lines may be titles.
    split = {mark: [split_line(line, mark) for line in lines] for mark in "\t;,| "}
    marks = [m for m in "\t;,|" if 2 * sum(len(cells) > 1 for cells in split[m]) >= len(lines) > 0]
    if not marks:
        return WHITESPACE
    if all(len(cells) > 2 and any(map(is_number, cells)) for cells in split["\t"]):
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


def _empty(column: np.ndarray) -> np.ndarray:
    return pd.isna(column) | (column == "") if column.dtype.kind == "O" else np.isnan(column)


def _has_padded_integer(data: bytes, offset: int) -> bool:
    """Whether a field starts like 007 or +7, a spelling that an integer would lose."""
    view = np.frombuffer(data, dtype=np.uint8)
    step = 1 << 18
    for begin in range(offset, len(view), step):
        part = view[begin - 1 : begin + step + 1] if begin else np.r_[10, view[: step + 1]]
        first = part[1:-1]
        at = np.flatnonzero((first == ord("0")) | (first == ord("+")))
        at = at[(part[at + 2] >= ord("0")) & (part[at + 2] <= ord("9"))]
        if not _INSIDE_FIELD[part[at]].all():
            return True
    return False


_INSIDE_FIELD = np.zeros(256, dtype=bool)
_INSIDE_FIELD[list(b"0123456789.-+:/eET")] = True
