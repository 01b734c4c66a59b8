"""What the name of a column says about a table of series."""

import re

from torchsponge.support.spelling import words

TIME_WORDS = {"date", "dates", "time", "timestamp", "datetime", "day", "week", "month", "quarter"}
TIME_WORDS |= {"year", "period", "datum", "fecha"}
# Also the names of stocks, so these count only above whole numbers that go up.
COUNTER_WORDS = {"t", "index", "id", "no", "step", "obs", "unnamed", "number", "row"}
# Occasions on which all series are observed, other than times.
OBSERVATION_WORDS = {"vote", "roll", "call", "rollcall", "rollnumber", "bill", "division", "trial"}
OBSERVATION_WORDS |= {"sample", "respondent", "participant", "subject", "visit", "wave", "round"}
OBSERVATION_WORDS |= {"observation", "case", "session"}
# The column that tells the series of a long table apart.
NAME_WORDS = {"ticker", "symbol", "name", "series", "asset", "station", "id", "code", "permno"}
# Things that people cluster, and keep one to a row.
ITEM_WORDS = {"member", "legislator", "senator", "deputy", "voter", "gene", "geneid", "probe"}
ITEM_WORDS |= {"item", "question", "country", "icpsr"}

_CALENDAR = re.compile(
    "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun"
)
_STEMS = TIME_WORDS | COUNTER_WORDS | OBSERVATION_WORDS | set("qmwdhsv") | {"fy", "wk"}


def numbers_the_rows(title: str) -> bool:
    """Whether whole numbers under this title, each used once, are labels and not values."""
    known = COUNTER_WORDS | OBSERVATION_WORDS | ITEM_WORDS | NAME_WORDS
    parts = set(words(title))
    return parts <= known or parts == {"unnamed", "0"}


def are_observations(title: str, labels: list[str]) -> bool:
    """Whether rows with these labels, under this title, are times or the like, and not names."""
    if not (TIME_WORDS | OBSERVATION_WORDS).isdisjoint(words(title)):
        return True
    parts = {word for label in labels for word in words(label) if not word.isdecimal()}
    return all(word in _STEMS or _CALENDAR.match(word) for word in parts)
