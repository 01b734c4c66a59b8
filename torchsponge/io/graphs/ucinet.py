"""UCINET's DL files: full and half matrices, edge lists and node lists."""

import re
from collections.abc import Iterator

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest, check_node_count, told_apart
from torchsponge.io.graphs.relations import read_relations
from torchsponge.io.graphs.ucinet_header import DlHeader, parse_header, split_words
from torchsponge.io.members import distinct_names
from torchsponge.io.tables.numerals import is_missing, parse_number
from torchsponge.support.spelling import quote

_START = re.compile(r"(?:\s*+[%#][^\n]*+)*+\s*dl\b", re.IGNORECASE)
_DATA = re.compile(r"\bdata\s*:", re.IGNORECASE)
# UCINET's own mark for a missing value is 1E38.
_MISSING_FROM = 1e37
# Either stands between two matrices.
_SEPARATORS = ("!", "|")

Line = tuple[int, list[str]]
Entry = tuple[int, int, float]


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    text = data.decode()
    start, body = _START.match(text), _DATA.search(text)
    if not start or not body:
        raise ValueError("a DL file must start with DL, and have DATA: before its numbers")
    header = parse_header(text[start.end() : body.start()])
    check_node_count(
        sum(header.shape) if header.has_two_modes else header.shape[0], request.options
    )
    numbered = enumerate(text[body.end() :].split("\n"), text.count("\n", 0, body.end()) + 1)
    lines = [(number, words) for number, line in numbered if (words := split_words(line))]
    reader = _DlReader(header)
    matrices = reader.read_lists(lines) if "list" in header.layout else reader.read_matrices(lines)
    if len(matrices) != header.sizes.get("nm", 1):
        raise ValueError(f"NM is {header.sizes.get('nm', 1)}, but {len(matrices)} matrices follow")
    if reader.gaps:
        warn(f"{len(reader.gaps):,} gap(s), the first in line {reader.gaps[0]}, are no edge")
    titles = (header.labels.get("matrix", []) + [""] * len(matrices))[: len(matrices)]
    named = dict(zip(distinct_names(titles), matrices, strict=True))
    names = reader.node_names()

    def to_edges(title: str, rest: ReadRequest) -> ReadEdges:
        rest.choices.refuse("a DL matrix", "sign", "negative")
        entries = np.array(named[title]).reshape(-1, 3)
        index = entries[:, :2].T.astype(np.int64)
        index[1] += len(names) - header.shape[1]
        return ReadEdges(index, entries[:, 2], len(names), names, header.layout.endswith("half"))

    return read_relations(list(named), to_edges, request, "matrices")


class _Mode:
    """The nodes of the rows, or of the columns. UCINET ignores letter case in their labels."""

    def __init__(self, count: int, labels: list[str]) -> None:
        if len(labels) not in (0, count):
            raise ValueError(f"there are {len(labels):,} labels for {count:,} nodes")
        self.count, self.labels = count, list(labels)
        self.position = {label.casefold(): i for i, label in enumerate(labels)}

    def find(self, word: str, line: int, *, by_label: bool) -> int:
        if not by_label and word.isdecimal() and len(word) < 30 and 1 <= int(word) <= self.count:
            return int(word) - 1
        if word.casefold() not in self.position:
            if not by_label or len(self.labels) == self.count:
                raise ValueError(f"line {line}: {quote(word)} is none of the {self.count:,} nodes")
            self.position[word.casefold()] = len(self.labels)
            self.labels.append(word)
        return self.position[word.casefold()]

    def names(self, prefix: str) -> list[str]:
        return self.labels + [f"{prefix}{i + 1}" for i in range(len(self.labels), self.count)]


class _DlReader:
    def __init__(self, header: DlHeader) -> None:
        self.header = header
        self.gaps: list[int] = []
        rows, columns = (header.labels.get(key, []) for key in ("row", "col"))
        if header.has_two_modes:
            self.rows, self.columns = _Mode(header.shape[0], rows), _Mode(header.shape[1], columns)
        else:
            self.rows = self.columns = _Mode(header.shape[0], rows or columns)
        # Columns may be labelled in another order than rows.
        self.column_labels = columns if columns != rows and rows else []

    def node_names(self) -> list[str]:
        if self.rows is self.columns:
            return told_apart(self.rows.names(""))
        return told_apart(self.rows.names("left ") + self.columns.names("right "))

    def read_lists(self, lines: list[Line]) -> list[list[Entry]]:
        matrices: list[list[Entry]] = [[]]
        by_row, by_column = (key in self.header.embedded for key in ("row", "col"))
        for line, words in lines:
            if len(words) == 1 and words[0] in _SEPARATORS:
                matrices.append([])
                continue
            source = self.rows.find(words[0], line, by_label=by_row)
            targets, weight = words[1:], 1.0
            if self.header.layout.startswith("edge") and len(words) > 3:
                raise ValueError(
                    f"line {line}: expected two nodes and a value, found {len(words)} fields"
                )
            if self.header.layout.startswith("edge") and len(words) == 3:
                targets, weight = words[1:2], self._number(words[2], line)
            for target in targets:
                column = self.columns.find(target, line, by_label=by_column)
                matrices[-1].append((source, column, weight))
        return matrices[:-1] if len(matrices) > 1 and not matrices[-1] else matrices

    def read_matrices(self, lines: list[Line]) -> list[list[Entry]]:
        height, width = self.header.shape
        if height * width < 2 or (height != width and self.header.layout.endswith("half")):
            raise ValueError(f"a {height} x {width} {self.header.layout} is no network")
        words = [(line, word) for line, found in lines for word in found if word not in _SEPARATORS]
        words.reverse()
        matrices: list[list[Entry]] = []
        try:
            while words and len(matrices) < self.header.sizes.get("nm", 1):
                matrices.append(list(self._matrix(words)))
        except IndexError:
            raise ValueError(f"the data end before the {height} x {width} matrix is full") from None
        if words:
            raise ValueError(f"line {words[-1][0]}: there are more values than N and NM declare")
        return matrices

    def _matrix(self, words: list[tuple[int, str]]) -> Iterator[Entry]:
        """Take one matrix off the end of `words`. Line breaks mean nothing in it."""
        header, (height, width) = self.header, self.header.shape

        def labelled(mode: _Mode) -> int:
            line, word = words.pop()
            return mode.find(word, line, by_label=True)

        columns: list[int] | range = range(width)
        if "col" in header.embedded:
            columns = [labelled(self.columns) for _ in range(width)]
        elif self.column_labels and self.rows is self.columns:
            columns = [self.rows.find(label, 1, by_label=True) for label in self.column_labels]
            if len(columns) != width:
                raise ValueError(f"there are {len(columns):,} labels for {width:,} columns")
        for i in range(height):
            row = labelled(self.rows) if "row" in header.embedded else i
            first = i if header.layout == "upperhalf" else 0
            for j in range(first, min(i + 1, width) if header.layout == "lowerhalf" else width):
                if i != j or header.has_diagonal:
                    line, word = words.pop()
                    is_loop = self.rows is self.columns and row == columns[j]
                    if not is_loop and (weight := self._number(word, line)):
                        yield row, columns[j], weight

    def _number(self, word: str, line: int) -> float:
        value = parse_number(word)
        if is_missing(word) or (value is not None and value >= _MISSING_FROM):
            self.gaps.append(line)
            return 0.0
        if value is None:
            raise ValueError(f"line {line}: the value is {quote(word)}, not a finite number")
        return value
