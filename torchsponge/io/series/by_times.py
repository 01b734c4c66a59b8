"""Tables with a row for each time, or for each pair of a time and a series."""

import pandas as pd

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import counts_rows
from torchsponge.io.origin import Origin, role_title
from torchsponge.io.series.fields import price_field
from torchsponge.io.series.layout import SeriesLayout
from torchsponge.io.series.values import Values, distinct
from torchsponge.io.series.vocabulary import are_observations
from torchsponge.io.tables.dates import parse_times
from torchsponge.io.tables.layout import is_value
from torchsponge.io.tables.numerals import is_missing
from torchsponge.io.tables.table import Body, Row
from torchsponge.io.tables.text import warn_of_twins
from torchsponge.support.spelling import clean_name, fold, listing, parse_id, quote
from torchsponge.support.suspects import IF_LONG, is_total


class TimesReader(SeriesLayout):
    """Reads the values, once the head of the table has told its layout."""

    def read(self, value: str | int | None, *, is_guess: bool) -> tuple[pd.DataFrame, Origin]:
        """If rows of times `is_guess` at the layout, rows that look like names get a warning."""
        key = self.find_name() if self.name is None else self.name
        self.roles = {} if self.time is None else {"time": role_title(self.header, self.time)}
        labels = [i for i in (self.time, key, *self.time_parts) if i is not None]
        required = Row(0, self.header).extent or max(row.extent for row in self.sample)
        body = self.table.body(
            self.start, width=len(self.header), required=required, labels=labels, missing=True
        )
        if not len(body):
            raise ValueError("the table has no rows")
        self._drop_footer(body)
        others = [i for i in range(len(self.header)) if i not in self.dropped.union(labels)]
        if key is not None:
            frame = self._read_long(body, key, others, value)
            if is_guess and self.name is None:
                self._warn_of_swap(frame, key)
            return frame, Origin("a long table of series", self.roles, self.table.skipped)
        values = Values(body, self.header, self._keep_one_field(others, value))
        frame = self._read_wide(body, values)
        if is_guess:
            self._warn_of_doubts(frame)
        format = f"a table of {values.kind} with a column for each series"
        return frame, Origin(format, self.roles, self.table.skipped)

    def count_series(self) -> int:
        """How many series the head of the table shows, at least."""
        if self.name is not None:
            return 0
        cells = enumerate(zip(self.header, self.sample[-1].cells, strict=False))
        return len(
            {name or i for i, (name, cell) in cells if cell[-1:].isdigit() and i != self.time}
        )

    def _warn_of_doubts(self, frame: pd.DataFrame) -> None:
        if self.time is None:
            cells = [row.cell(0) for row in self.sample]
            if len(cells) > 9 and counts_rows(cells):
                warn(
                    f"column {self._title(0)} was read as a series, but only counts the rows. To "
                    "use it as their labels, set time=1"
                )
        elif frame.index.dtype.kind == "O":
            labels = list(frame.index[:50])
            if not are_observations(self.header[self.time], labels):
                warn(
                    f"each column was read as a series, but the rows, {listing(labels[:3])}, are "
                    'no times. To cluster the rows, set rows="series"; else set rows="times"'
                )

    def _warn_of_swap(self, frame: pd.DataFrame, key: int) -> None:
        title = self.header[self.time or 0]
        labels = list(map(str, frame.index[:50]))
        is_told = are_observations(title, labels) or self._is_titled_as_name(key)
        if frame.index.dtype.kind == "O" and not is_told:
            time, name = title or (self.time or 0) + 1, self.header[key] or key + 1
            warn(
                f'the names in column {self._title(key)} will be clustered, as with name="{name}" '
                f'time="{time}". For those in the other column, set name="{time}" time="{name}"'
            )

    def _drop_footer(self, body: Body) -> None:
        """Totals and notes below the data aren't observations."""
        length = len(body)
        while length > 1 and len(body) - length < 10 and self.time is not None:
            label = str(body.columns[self.time][length - 1]).strip()
            rest = [str(c[length - 1]) for i, c in enumerate(body.columns) if i != self.time]
            is_note = not is_value(label) and all(map(is_missing, rest))
            if not (is_total(label) or is_note and is_value(self.sample[0].cell(self.time))):
                break
            length -= 1
        if length < len(body):
            row = body.row(length)
            text = quote(row.cell(self.time or 0))
            warn(f"{self.table.unit} {row.line}, {text}, is no observation; the table ends there")
            body.truncate(length)

    def _index(self, body: Body) -> pd.Index:
        if self.time is None:
            return pd.RangeIndex(len(body))
        cells = body.texts(self.time)
        for column, joint in self.time_parts.items():
            cells = list(map(joint.join, zip(cells, body.texts(column), strict=True)))
        if self.has_ids and None not in (ids := list(map(parse_id, cells))):
            return pd.Index(ids, name=self.header[self.time])
        times = parse_times(cells, self.date_format, body.error)
        return times.rename(self.header[self.time] or None)

    def _title(self, column: int) -> str:
        return quote(self.header[column]) if self.header[column] else str(column + 1)

    def _read_wide(self, body: Body, values: Values) -> pd.DataFrame:
        values.require_some()
        may_be_long = self.time is None and values.others and len(values.filled) <= 3
        if may_be_long and len(values.filled) == 1:
            title = self._title(values.filled[0])
            raise ValueError(f"only column {title} holds {values.kind}. {IF_LONG}")
        values.warn_of_others(f". {IF_LONG}" if may_be_long else "")
        chosen = values.chosen
        if self.has_header:
            chosen = [i for i in chosen if not self.holds_row_numbers(i)]
            if nameless := [i for i in chosen if not self.header[i]]:
                raise ValueError(f"column {nameless[0] + 1} has values but no name in the header")
        if not chosen:
            raise ValueError("found no column of numbers but those that count the rows")
        names = [self.header[i] or str(position) for position, i in enumerate(chosen)]
        frame = pd.DataFrame(values.read(chosen), self._index(body), distinct(names))
        return _without_repeats(frame, frame.index.to_frame(index=False), body)

    def _keep_one_field(self, others: list[int], value: str | int | None) -> list[int]:
        """Under a header of two rows, as yfinance writes, keep one field of each series."""
        near = self.table.head[max(0, self.layout.top - 1) : self.start] if self.has_header else []
        rows = [[row.cell(i) for i in range(len(self.header))] for row in near]
        if len(rows) > 1 and len({rows[1][i] for i in others}) < len(others):
            # A workbook merges the cells of the upper row, and keeps each title only once.
            for i in range(1, len(rows[0])):
                rows[0][i] = rows[0][i] or rows[0][i - 1]
        rows = [row for row in rows if all(row[i] for i in others)]
        for fields, names in (rows[:2], rows[1::-1]) if len(rows) > 1 else ():
            field = price_field(fields[1:]) if value is None else str(value)
            kept = [i for i in others if field is not None and fold(fields[i]) == fold(field)]
            if kept:
                self.header[:] = names
                self.roles["value"] = quote(fields[kept[0]])
                self.table.skipped |= {
                    "title row": max(0, self.layout.top - 1),
                    "extra header row": 0,
                }
                if self.time is not None:
                    self.header[self.time] = near[-1].cell(self.time)
                    self.roles["time"] = role_title(self.header, self.time)
                return kept
        return others if value is None else [self.column(value)]

    def _read_long(
        self, body: Body, key: int, others: list[int], value: str | int | None
    ) -> pd.DataFrame:
        if self.time is None:
            raise ValueError("a long table needs a column of times; choose it with time=COLUMN")
        values = Values(body, self.header, others)
        numeric = values.filled
        if value is None and len(numeric) != 1:
            value = price_field([self.header[i] for i in numeric])
            if value is None:
                choices = ", ".join(map(self._title, numeric[:10])) or "no column"
                raise ValueError(
                    f"the values could be in {choices}; choose with value=COLUMN. If each row is "
                    'a whole series, set rows="series"'
                )
        column = numeric[0] if value is None else self.column(value)
        self.roles |= {
            "name": role_title(self.header, key),
            "value": role_title(self.header, column),
        }
        names = [clean_name(cell) for cell in body.texts(key)]
        if "" in names:
            raise body.error(names.index(""), "the name of the series is empty")
        warn_of_twins(dict.fromkeys(names))
        times = self._index(body)
        keys = pd.DataFrame({"time": times, "name": names})
        long = keys.assign(value=values.read([column])[:, 0])
        long = _without_repeats(long, keys, body, may_revise=self.name is not None)
        shape = long["time"].nunique(), long["name"].nunique()
        self.table.options.require_room(8 * shape[0] * shape[1], f"it makes a table of {shape}")
        wide = long.pivot(index="time", columns="name", values="value")
        wide = wide.reindex(index=times.unique(), columns=list(dict.fromkeys(names)))
        return wide.rename_axis(columns=None)


def _without_repeats(
    frame: pd.DataFrame, keys: pd.DataFrame, body: Body, may_revise: bool = False
) -> pd.DataFrame:
    """Drop rows that were pasted twice. Others are refused, unless a minority `may_revise`."""
    repeats = keys.duplicated().to_numpy()
    if not repeats.any():
        return frame
    whole_rows = pd.concat([keys, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    copies = whole_rows.duplicated().to_numpy()
    if (clash := repeats & ~copies).any():
        position = int(clash.argmax())
        if may_revise and 2 * clash.sum() < len(clash):
            warn(
                f"{clash.sum():,} value(s) are given again and differ, the first in "
                f"{body.table.unit} {body.row(position).line}. The last in the file counts"
            )
            return frame[~keys.duplicated(keep="last").to_numpy()]
        raise body.error(
            position,
            f"the time {keys.iloc[position, 0]} appears again, with other values. If rows belong "
            "to different series, or revise earlier ones, set name=COLUMN; if times are "
            "elsewhere, set time=COLUMN",
        )
    line = body.row(int(repeats.argmax())).line
    warn(f"dropped {repeats.sum()} repeated row(s), the first in {body.table.unit} {line}")
    body.table.skipped["repeated row"] = int(repeats.sum())
    return frame[~repeats]
