"""The fast path for a long, regular text table. On any doubt it gives way to the slow one."""

import io
import re
import warnings
from collections.abc import Collection, Iterable
from functools import cached_property, partial

import numpy as np
import pandas as pd

from torchsponge.io.tables.numerals import MISSING, is_number
from torchsponge.io.tables.table import Row

WHITESPACE = " "
# From this many columns on, the work that pandas does for each outweighs its parsing.
WIDE = 2000

_INTEGER = re.compile(r"[0-9]{1,18}")
_SIGNED_INTEGER = re.compile(r"[-+]?[0-9]+")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# A column left for pandas to recognize as text, which is ten times quicker than telling it.
_WORDS = "words"
_GAPS = sorted(MISSING | {word.lower() for word in MISSING})
_NUMERALS = b"0123456789+-.eE "
_LABEL = re.compile(rb'[^"]*|"[^"]*"')
_STEP = 1 << 18
_NARROW, _ROWS_AT_ONCE = 12, 1 << 17
_INSIDE_FIELD = np.zeros(256, dtype=bool)
_INSIDE_FIELD[list(b"0123456789.-+:/eET")] = True


class BulkReader:
    """Reads `data` with pandas, from the first row of `sample` on."""

    def __init__(
        self, data: bytes, delimiter: str, sample: list[Row], has_plain_points: bool, missing: bool
    ) -> None:
        self.data, self.delimiter, self.sample = data, delimiter, sample
        self.number = _FLOAT if has_plain_points else _SIGNED_INTEGER
        self.gaps = _GAPS if missing else [""]
        self.offset = 0
        for _ in range(sample[0].line - 1):
            self.offset = data.index(b"\n", self.offset) + 1

    def read(self, width: int, labels: Collection[int], packed: bool) -> list[np.ndarray] | None:
        if len(self.sample[0].cells) < width or self._has_oddities():
            return None
        if width >= max(WIDE, 2 * self._lines) and (columns := self._read_wide(width, labels)):
            return columns
        types = {i: self._type_of(i, i in labels) for i in range(len(self.sample[0].cells))}
        if "int64" in types.values() and self._has_padded_integer():
            types = {i: kind.replace("int64", "str") for i, kind in types.items()}
        attempts = [types, {i: "str" if i in labels else "object" for i in types}]
        if packed and any(types[i] != "int64" for i in labels):
            attempts[:0] = [types | dict.fromkeys(labels, f"S{n}") for n in self._widths(labels)]
        for attempt in attempts:
            columns = self._run_pandas(attempt)
            if columns is not None:
                return columns[:width] if self._is_regular(columns, width) else None
        return None

    def _read_wide(self, width: int, labels: Collection[int]) -> list[np.ndarray] | None:
        """A few very long rows of plain numbers, one row at a time."""
        mark = None if self.delimiter == WHITESPACE else self.delimiter.encode()
        rows, names = [], []
        for line in filter(bytes.strip, self.data[self.offset :].split(b"\n")):
            cells = line.split(mark)
            if len(cells) != width or not any(cells):
                return None
            names.append([_LABEL.fullmatch(cells[i]) for i in labels])
            for i in labels:
                cells[i] = b"0"
            values = self._floats(cells)
            if values is None or None in names[-1]:
                return None
            rows.append(values)
        columns = list(np.array(rows).T)
        for i, found in zip(labels, zip(*names, strict=True), strict=True):
            columns[i] = np.array(
                [match[0].strip(b'"').decode() for match in found if match], object
            )
        return columns

    def _floats(self, cells: list[bytes]) -> np.ndarray | None:
        gaps, filled = {gap.encode() for gap in self.gaps}, cells
        if not gaps.isdisjoint(cells):
            filled = [cell for cell in cells if cell not in gaps]
            cells = [b"nan" if cell in gaps else cell for cell in cells]
        joined = b"".join(filled)
        # Python's float would also take 1_000 and nan.
        if joined.translate(None, _NUMERALS) or (self.number is not _FLOAT and b"." in joined):
            return None
        try:
            return np.fromiter(map(float, cells), dtype=float, count=len(cells))
        except ValueError:
            return None

    def _has_oddities(self) -> bool:
        data, offset = self.data, self.offset
        if data.find(b"\0", offset) >= 0 or data.find(b"`", offset) >= 0:
            return True
        marked = data.find(b"#", offset) >= 0 or data.find(b"%", offset) >= 0
        return marked and bool(re.compile(rb"\n[ \t]*[#%]").search(data, offset))

    def _type_of(self, column: int, is_label: bool) -> str:
        cells = {row.cell(column) for row in self.sample}
        if is_label:
            is_numbered = all(map(_INTEGER.fullmatch, cells))
            return "int64" if is_numbered else "str" if all(map(is_number, cells)) else _WORDS
        is_plain = all(map(self.number.fullmatch, cells.difference(self.gaps)))
        return (
            "float64" if is_plain and (self.number is _FLOAT or b"." not in self.data) else "object"
        )

    def _widths(self, labels: Collection[int]) -> list[int]:
        """Sizes in whole words that the names may fit, short of those that would waste memory."""
        longest = max(len(row.cell(i).encode()) for row in self.sample for i in labels)
        least = 8 * ((longest + 3) // 8 + 1)
        line_length = len(self.data) / self._lines
        return [size for size in (least, 2 * least) if size <= max(16, 2 * line_length)]

    def _run_pandas(self, types: dict[int, str]) -> list[np.ndarray] | None:
        stream = io.BytesIO(self.data)
        stream.seek(self.offset)
        read = partial(
            pd.read_csv,
            stream,
            sep=r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
            header=None,
            dtype={i: kind for i, kind in types.items() if kind != _WORDS},
            skipinitialspace=True,
            keep_default_na=False,
            na_values={i: self.gaps for i, kind in types.items() if kind == "float64"},
        )
        is_packed = any(kind.startswith("S") for kind in types.values())
        is_narrow = len(types) <= _NARROW and {"str", _WORDS}.isdisjoint(types.values())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Failed casts warn before they raise.
                if is_packed or is_narrow:
                    return self._gather(read(chunksize=_ROWS_AT_ONCE), types)
                frame = read()
        except (ValueError, OverflowError, TypeError):
            return None
        if not _has_types(frame, types):
            return None
        # Names stay in pandas' own string arrays, which are much quicker to number.
        return [c.array if types[i] in ("str", _WORDS) else c.to_numpy() for i, c in frame.items()]

    def _gather(
        self, parts: Iterable[pd.DataFrame], types: dict[int, str]
    ) -> list[np.ndarray] | None:
        """Fill the columns part by part. pandas would hold all parts, and then copy them."""
        most = min(self._lines, len(self.data) // len(types) + 1)
        columns = [np.empty(most, dtype=kind) for kind in types.values()]
        count = 0
        for part in parts:
            if not _has_types(part, types):
                return None
            for column, (_, cells) in zip(columns, part.items(), strict=True):
                filled = column[count : count + len(part)]
                filled[:] = cells.to_numpy()
                size = filled.itemsize
                if filled.dtype.kind == "S" and filled.view(np.uint8)[size - 1 :: size].any():
                    return None  # A name that fills its room may have been cut short.
            count += len(part)
        return [column[:count] for column in columns]

    @cached_property
    def _lines(self) -> int:
        view = np.frombuffer(self.data, dtype=np.uint8)
        parts = (view[start : start + _STEP] for start in range(self.offset, len(view), _STEP))
        return 1 + sum(int(np.count_nonzero(part == ord("\n"))) for part in parts)

    def _is_regular(self, columns: list[np.ndarray], width: int) -> bool:
        """pandas pads short rows and lets a stray quote swallow lines. Check for both."""
        data, count = self.data, len(columns[0])
        if _empty(columns[0]).any() or not all(_empty(extra).all() for extra in columns[width:]):
            return False
        quoted = data.find(b'"', self.offset) >= 0
        if quoted and count != data.rstrip().count(b"\n", self.offset) + 1:
            return False
        # A long row at the start of a part must not slip through either, so fields are counted.
        if (quoted or self.delimiter == WHITESPACE) and _empty(columns[-1]).any():
            return False
        return self._count_separators(quoted) == count * (
            len(columns) - (self.delimiter != WHITESPACE)
        )

    def _count_separators(self, quoted: bool) -> int:
        """The delimiters outside quotes; or, between spaces, the fields that begin there."""
        view = np.frombuffer(self.data, dtype=np.uint8)
        total, is_open, after_space = 0, False, True
        for start in range(self.offset, len(view), _STEP):
            part = view[start : start + _STEP]
            if self.delimiter == WHITESPACE:
                is_space = (part == ord(" ")) | (part == ord("\t")) | (part == ord("\n"))
                found = ~is_space & np.r_[after_space, is_space[:-1]]
                after_space = is_space[-1]
            else:
                found = part == ord(self.delimiter)
            if quoted:
                is_quote = part == ord('"')
                inside = np.logical_xor.accumulate(is_quote) ^ is_open
                found &= ~(inside ^ is_quote)
                is_open = inside[-1]
            total += int(np.count_nonzero(found))
        return total

    def _has_padded_integer(self) -> bool:
        """Whether a field starts like 007 or +7, a spelling that an integer would lose."""
        view = np.frombuffer(self.data, dtype=np.uint8)
        for begin in range(self.offset, len(view), _STEP):
            part = view[begin - 1 : begin + _STEP + 1] if begin else np.r_[10, view[: _STEP + 1]]
            is_digit, first = (part >= ord("0")) & (part <= ord("9")), part[1:-1]
            opens = ((first == ord("0")) | (first == ord("+"))) & is_digit[2:] & ~is_digit[:-2]
            if not _INSIDE_FIELD[part[:-2][opens]].all():
                return True
        return False


def _has_types(frame: pd.DataFrame, types: dict[int, str]) -> bool:
    if frame.shape[1] != len(types) or "uint64" in map(str, set(frame.dtypes)):
        return False
    return all(pd.api.types.infer_dtype(frame[i]) == "string" for i in types if types[i] == _WORDS)


def _empty(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "S":
        return column.view(np.uint8)[:: column.itemsize] == 0
    return pd.isna(column) | (column == "") if column.dtype.kind == "O" else np.isnan(column)
