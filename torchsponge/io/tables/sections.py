"""Text in which marked lines set a table apart from descriptions, or from further matrices."""

import re

from torchsponge.diagnostics import warn
from torchsponge.io.members import choose_member
from torchsponge.io.options import ReadOptions
from torchsponge.support.spelling import listing, quote

_FENCE = re.compile(rb"^!\w*table_(?:begin|end)\b.*$", re.MULTILINE)
_TITLE = re.compile(rb"^# *(.*?)\s*?\n", re.MULTILINE)
_NARROWEST_MATRIX = 5


def only_the_table(data: bytes, options: ReadOptions) -> bytes:
    """Other lines become empty, so that the table's keep their numbers."""
    if data[:1] in (b"!", b"^") and len(parts := _FENCE.split(data, 2)) > 1:  # as in GEO's files
        return b"\n" * parts[0].count(b"\n") + parts[1]
    return _one_matrix(data, options) if data[:1] == b"#" and not options.skip_rows else data


def _one_matrix(data: bytes, options: ReadOptions) -> bytes:
    """Of square matrices below their titles, as AFNI saves them, with any labels above them all."""
    last = data[-100_000:].rstrip().rpartition(b"\n")[2]
    size = len(last.split())
    if size < _NARROWEST_MATRIX or data.count(b"\n") > 50 * size:
        return data
    _, *parts = _TITLE.split(data)
    bodies = parts[1::2]
    heights = [len(body.strip().splitlines()) for body in bodies]
    squares = [number for number, height in enumerate(heights) if height == size]
    above = b"".join(bodies[: min(squares, default=0)]).splitlines()
    if sum(heights) != size * len(squares) + len(above) or len(squares) + (0 < len(above) < 3) < 2:
        return data
    titles = [parts[2 * number].decode(errors="replace") for number in squares]
    if options.member is None and len(titles) > 1:
        warn(f"read {quote(titles[0])} of {listing(titles)}; choose another with member=NAME")
    chosen = squares[titles.index(choose_member(titles, options.member or titles[0], "matrices"))]
    skipped = sum(1 + body.count(b"\n") for body in bodies[:chosen]) - bool(above)
    return b"\n" * skipped + b"".join(row + b"\n" for row in above[:1]) + bodies[chosen]
