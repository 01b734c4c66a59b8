"""Tables with several fields for each series, such as Open, Close and Volume for each stock."""

import pandas as pd

from torchsponge.support.spelling import fold, words

_PRICE_FIELDS = ("adj close", "adjusted close", "adjclose", "close", "price", "value")


def price_field(names: list[str]) -> str | None:
    """Of fields such as Open, Close and Volume, the one that stands for the price."""
    by_words = {" ".join(words(name)): name for name in names}
    return next((by_words[field] for field in _PRICE_FIELDS if field in by_words), None)


def one_field(frame: pd.DataFrame, value: str | int | None = None) -> pd.DataFrame:
    """Under two levels of columns, as yfinance gives, keep `value` or the price of each series."""
    if frame.columns.nlevels != 2:
        return frame
    for level in (0, 1):
        fields = [str(field) for field in frame.columns.get_level_values(level)]
        names = frame.columns.get_level_values(1 - level)
        field = price_field(fields) if value is None else str(value)
        kept = [field is not None and fold(name) == fold(field) for name in fields]
        # A group such as Value or Growth is no field: each name comes under only one of them.
        if any(kept) and (all(kept) or names.has_duplicates):
            return frame.loc[:, kept].set_axis(names[kept], axis=1)
    return frame
