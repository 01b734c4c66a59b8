"""Dates in the spellings that spreadsheets and data vendors use."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from torchsponge.io.tables.numerals import parse_number
from torchsponge.support.spelling import quote

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_CLOCK = r"(?:[T ,]+(\d\d?:\d\d.{0,25}))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?{_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}")
_YEAR_MONTH = re.compile(r"(\d{4})[-/M](\d\d?)|(\d\d?)/(\d{4})")
_MONTH_YEAR = re.compile(rf"({_MONTH})[- ](\d{{4}}|\d\d)", re.IGNORECASE)
_MONTH_NAME = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?\w{{0,2}}\.?[- /]?{_MONTH}|{_MONTH} \d\d?\w{{0,2}})"
    rf",?[- /]?(\d{{4}}|\d\d){_CLOCK}",
    re.IGNORECASE,
)
_OFFSET = r"(?<=\d) ?(?:Z|UTC|[+-]\d\d:?\d\d)$"
_SPELLINGS = (_YEAR_FIRST, _YEAR_LAST, _YEAR_MONTH, _MONTH_YEAR, _MONTH_NAME)

Complaint = Callable[[int, str], ValueError]


def looks_like_date(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS)


def parse_times(cells: list[str], date_format: str | None, error: Complaint) -> pd.Index:
    """Read a column of times as dates, numbers or, failing both, plain labels.

    `error(position, problem)` makes the exception for a bad cell.
    """
    if "" in cells:
        raise error(cells.index(""), "the date is missing. Fill it in, or remove the row")
    codes, found = pd.factorize(np.array(cells, dtype=object))
    distinct = list(found)

    def complain(i: int, problem: str) -> ValueError:
        return error(cells.index(distinct[i]), f"{quote(distinct[i])} {problem}")

    if date_format is not None:
        times = pd.to_datetime(distinct, format=date_format, errors="coerce", utc=True)
        times = times.tz_localize(None)
    elif 2 * sum(map(looks_like_date, distinct)) >= len(distinct):
        times = _parse_dates(distinct, complain)
    else:
        numbers = np.array([parse_number(cell) for cell in distinct], dtype=float)
        if 2 * np.isnan(numbers).sum() > len(numbers):
            return pd.Index(cells, dtype=object)
        times = _from_numbers(numbers)
    if times.hasnans:
        raise complain(
            int(np.argmax(times.isna())),
            'is not a date like the others. Mend it, or give the spelling: date_format="%d/%m/%Y"',
        )
    return times[codes]


def _parse_dates(cells: list[str], complain: Complaint) -> pd.DatetimeIndex:
    day_first = _to_index([_iso(cell, day_first=True) for cell in cells])
    unordered = [match for cell in cells if (match := _YEAR_LAST.fullmatch(cell))]
    if all(match[2] == "." for match in unordered):  # Nobody writes month.day.year.
        return day_first
    month_first = _to_index([_iso(cell, day_first=False) for cell in cells])
    readings = sorted((day_first, month_first), key=_irregularity)
    if day_first.equals(month_first) or _irregularity(readings[0]) < _irregularity(readings[1]):
        return readings[0]
    if day_first.hasnans:
        return day_first
    raise complain(
        int(np.argmax(day_first != month_first)),
        'may have the day or the month first; say which, as in date_format="%d/%m/%Y"',
    )


def _irregularity(times: pd.DatetimeIndex) -> tuple[int, bool, bool]:
    """Rank a reading: impossible dates are worst, then disorder, then a leap of most of a year."""
    if times.hasnans:
        return int(times.isna().sum()), True, True
    if not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        return 0, True, True
    steps = np.abs(np.diff(times.to_numpy()) / np.timedelta64(1, "D"))
    return 0, False, len(steps) > 2 and steps.max() > 300 and np.median(steps) < 7


def _iso(cell: str, *, day_first: bool) -> str:
    """Respell a date so that it has one meaning; an empty string if it is none."""
    if match := _YEAR_FIRST.fullmatch(cell):
        year, month, day, clock = match.groups()
    elif match := _YEAR_LAST.fullmatch(cell):
        day, _, month, year, clock = match.groups()
        day, month = (day, month) if day_first else (month, day)
    elif match := _YEAR_MONTH.fullmatch(cell):
        year, month, day, clock = match[1] or match[4], match[2] or match[3], "1", None
    elif match := _MONTH_YEAR.fullmatch(cell):
        return f"1 {match[1]} {_full_year(match[2])}"
    elif match := _MONTH_NAME.fullmatch(cell):
        return f"{cell[: match.start(1)]}{_full_year(match[1])}{cell[match.end(1) :]}"
    else:
        return ""
    if int(month) > 12:
        return ""
    return f"{_full_year(year)}-{int(month):02}-{int(day):02} {clock or ''}".strip()


def _full_year(year: str) -> int:
    """Observations lie in the past, which settles the century of a two-digit year."""
    if len(year) > 2:
        return int(year)
    latest = datetime.date.today().year + 1
    return latest - (latest - int(year)) % 100


def _to_index(cells: list[str]) -> pd.DatetimeIndex:
    local = [re.sub(_OFFSET, "", cell) if ":" in cell else cell for cell in cells]
    times = pd.to_datetime(local, format="mixed", errors="coerce", utc=True)
    # Daily data keep their calendar day, whatever the zone. Times of day are compared in UTC.
    if local != cells and (times != times.normalize()).any():
        times = pd.to_datetime(cells, format="mixed", errors="coerce", utc=True)
    return times.tz_localize(None)


def _from_numbers(numbers: np.ndarray) -> pd.Index:
    """Recognize 20240131, spreadsheet serial days and Unix times; other numbers just count."""
    low, high = np.min(numbers), np.max(numbers)
    if low >= 1000_01_01 and high <= 2200_12_31:
        dates = pd.to_datetime([f"{n:.0f}" for n in numbers], format="%Y%m%d", errors="coerce")
        if 2 * dates.isna().sum() < len(dates):
            return dates
    if low >= 10_000 and high <= 80_000:
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").round("s")
    for unit, per_second in (("s", 1), ("ms", 1000)):
        if 1e8 * per_second <= low and high <= 5e9 * per_second:
            return pd.to_datetime(numbers, unit=unit)
    is_whole = max(-low, high) < 2**53 and (numbers == np.round(numbers)).all()
    return pd.Index(numbers.astype(np.int64) if is_whole else numbers)
