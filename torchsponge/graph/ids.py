"""When two ids are one node: if a file would spell them alike, as it does 7, 7.0 and "7"."""

from collections.abc import Hashable, Sequence
from numbers import Integral, Real

from torchsponge.support.spelling import clean_name, parse_id


def id_keys(ids: Sequence[Hashable], are_numbers: bool | None = None) -> list[Hashable]:
    """Text and numbers as text. Other ids, such as tuples and times, stand for themselves.

    The text "7.0" is 7 only if all ids of the table `are_numbers`. By default these are all.
    """
    keys = list(map(_spelled, ids))
    if are_numbers is None:
        are_numbers = all(map(_is_number, keys))
    return [str(parse_id(str(key))) for key in keys] if are_numbers else keys


def all_numbers(ids: Sequence[Hashable]) -> bool:
    return all(_is_number(_spelled(name)) for name in ids)


def _is_number(key: Hashable) -> bool:
    return isinstance(key, str) and parse_id(key) is not None


def _spelled(name: Hashable) -> Hashable:
    if isinstance(name, str):
        return clean_name(name)
    if isinstance(name, bool) or not isinstance(name, Real):
        return name
    is_whole = isinstance(name, Integral) or float(name).is_integer()
    return str(int(name)) if is_whole else repr(float(name))  # type: ignore[call-overload]
