"""`drop`: the columns of a file to leave out, or else observations or series by their labels."""

from typing import Any

import pandas as pd

from torchsponge.io.tables.table import find_column
from torchsponge.support.spelling import spelled_time


class Drops:
    def __init__(self, names: Any) -> None:
        is_one = isinstance(names, str | int)
        self._names = [] if names is None else [names] if is_one else list(names)
        self._unused = self._names

    def columns(self, header: list[str]) -> set[int]:
        found, self._unused = set(), []
        for name in self._names:
            try:
                found.add(find_column(name, header, len(header)))
            except ValueError:
                self._unused.append(name)
        return found

    def from_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without what the names that were no columns of the file stand for."""
        for name in map(str, self._unused):
            times = frame.index.map(spelled_time)
            if name not in frame.columns and name not in times:
                raise ValueError(f"there is no column, series or observation {name!r} to drop")
            frame = frame.loc[times != name, frame.columns != name]
        return frame
