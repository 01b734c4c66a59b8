"""The reading options that graphs and series share."""

import codecs
from dataclasses import dataclass

DEFAULT_MAX_BYTES = 2**30


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user has settled. `None` leaves the matter to detection."""

    header: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    member: str | None = None
    max_bytes: int = DEFAULT_MAX_BYTES

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {self.decimal!r}')
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}")
        if self.skip_rows < 0:
            raise ValueError(f"skip_rows can't be negative, got {self.skip_rows}")
        if self.max_bytes < 1:
            raise ValueError(f"max_bytes must be positive, got {self.max_bytes}")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise ValueError(
                f'{self.encoding!r} is no text encoding; an example is encoding="cp1252"'
            ) from None

    def require_room(self, num_bytes: int, what: str) -> None:
        """Refuse `what` before it is allocated, if it would pass the limit."""
        if num_bytes > self.max_bytes:
            raise ValueError(
                f"{what}, which takes more than the limit of {self.max_bytes:,} bytes. "
                "If you trust the file, raise the limit with max_bytes=N"
            )
