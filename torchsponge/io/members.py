"""The choice among several networks, relations or arrays that one file holds."""

from collections.abc import Collection

from torchsponge.support.spelling import fold, listing


def find_member(names: Collection[str], wanted: str) -> str | None:
    """Match exactly, or in any letter case, or by the last part of a name such as Problem.A."""
    for key in (str, fold, lambda name: fold(name).rpartition(".")[2]):
        found = [name for name in names if key(name) == (wanted if key is str else fold(wanted))]
        if len(found) == 1:
            return found[0]
    return None


def choose_member(names: Collection[str], wanted: str | None, what: str, hint: str = "") -> str:
    """The only one of `names`, or the one that is `wanted`, by name or by number from 1."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    numbered = {str(i): name for i, name in enumerate(names, 1)}
    found = None if wanted is None else find_member(names, wanted) or numbered.get(wanted)
    if found is None:
        absent = "" if wanted is None else f", but no {wanted!r}"
        raise ValueError(
            f"it holds the {what} {listing(names)}{absent}; choose one with member=NAME{hint}"
        )
    return found


def distinct_names(names: list[str]) -> list[str]:
    """Give members that share a name, or have none, their numbers from 1."""
    if all(names) and len(set(names)) == len(names):
        return names
    return [f"{name} ({i})" if name else str(i) for i, name in enumerate(names, 1)]
