"""Text in any encoding, and names that may be typed in two ways."""

import codecs
import re
import unicodedata
from collections.abc import Collection

from torchsponge.diagnostics import warn
from torchsponge.support.spelling import quote

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Return text as valid UTF-8 with Unix line ends, and without copying it if it is so."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data[:2000])
    if encoding is None and re.search(rb"[\x01-\x08\x0e-\x19]|\x00{16}", data[:2000]):
        raise ValueError("this is neither text nor a binary format that is read; save it as CSV")
    if encoding or not data.isascii():
        data = _decode(data, encoding).lstrip("\ufeff").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def warn_of_twins(names: Collection[str], what: str = "nodes") -> None:
    """Point out names that may be one name, typed in two ways."""
    joined = "\n".join(names) + "\n"
    if joined.isascii() and ".\n" not in joined:
        # A million names are cleared at once, unless two of them do differ only in case.
        lower = joined.lower()
        if lower == joined or len(set(lower.split("\n"))) == joined.count("\n") + 1:
            return
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if twin != name:
            warn(f"{quote(twin)} and {quote(name)} are spelled differently, so they are two {what}")
            return


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding or "utf-8", errors="replace")
        line = len(re.findall(r"\r\n?|\n", before)) + 1
        byte = data[error.start]
    # A file with some valid UTF-8 beyond ASCII is damaged or mixed, not in a Western code page.
    if encoding is None and data.decode(errors="ignore").isascii():
        text = data.decode("cp1252", errors="replace")
        # Western words have few accents in a row; other scripts turn into nothing else.
        if not re.search(r"\ufffd|[^\x00-\x7f]{4}", text):
            example = re.split(r"\r\n?|\n", text, maxsplit=line)[line - 1]
            warn(
                f"the file isn't UTF-8, so it was read as Windows-1252, in which line {line} is "
                f'{quote(example)}. If that looks wrong, name the code page: encoding="cp1251"'
            )
            return text
    raise ValueError(
        f"line {line}: byte 0x{byte:02x} isn't valid {encoding or 'UTF-8'}. "
        'Save the file as UTF-8, or name its code page: encoding="cp1252" (Western), "cp1251" '
        '(Cyrillic), "gbk" (Chinese), "cp932" (Japanese) or another'
    )
