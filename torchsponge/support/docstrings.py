"""Explain each argument once, and let `help` show it wherever it is taken."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_args

Documented = TypeVar("Documented", bound=Callable[..., Any])

_DEFAULT = " Default: "
_ENTRY = re.compile(r"^ {4}(\**\w[\w, ]*): (.*(?:\n {8}.*)*)", re.MULTILINE)


def documented(*lenders: Callable[..., Any]) -> Callable[[Documented], Documented]:
    """Complete a docstring's `Args` with the defaults, and with the entries of the `lenders`.

    `**options: Unpack[SomeTypedDict]` gets an entry for each key. `References` are lent too.
    """

    def complete(target: Documented) -> Documented:
        if target.__doc__ is None:  # python -OO
            return target
        text, own = inspect.cleandoc(target.__doc__), explanations(target)
        lent = {
            name: each for lender in lenders[::-1] for name, each in explanations(lender).items()
        }
        entries = []
        for name, default in arguments(target).items():
            entry = own.get(name) or lent.get(name, "")
            if name not in own and name in inspect.signature(target).parameters:
                entry = entry.partition(_DEFAULT)[0]
            if default is not inspect.Parameter.empty and "default" not in entry.casefold():
                entry += f"{_DEFAULT}`{_spelled(default)}`."
            entries.append(_wrapped(f"{name}: {entry}"))
        text = _with_section(text, "Args", "\n".join(entries), before="Returns|Attributes")
        papers = (_section(each.__doc__ or "", "References") for each in (target, *lenders))
        if references := next(filter(None, papers), None):
            text = _with_section(text, "References", references)
        target.__doc__ = text
        return target

    return complete


def arguments(target: Callable[..., Any]) -> dict[str, Any]:
    """The default of each argument. Those that are only passed on have none."""
    found: dict[str, Any] = {}
    for name, parameter in inspect.signature(target).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD and (typed := get_args(parameter.annotation)):
            found |= dict.fromkeys(typed[0].__annotations__, parameter.empty)
        elif name not in ("self", "cls"):
            stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(parameter.kind.name, "")
            found[stars + name] = parameter.default
    return found


def explanations(target: Callable[..., Any]) -> dict[str, str]:
    entries = _ENTRY.findall(_section(target.__doc__ or "", "Args") or "")
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def _section(docstring: str, title: str) -> str | None:
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.cleandoc(docstring), re.MULTILINE)
    return found and found[1].rstrip()


def _with_section(text: str, title: str, body: str, before: str = "Examples") -> str:
    if old := _section(text, title):
        return text.replace(old, body, 1)
    later = re.search(rf"^({before}|See Also|References|Examples):$", text, re.MULTILINE)
    head, tail = (text[: later.start()], text[later.start() :]) if later else (f"{text}\n\n", "")
    return f"{head}{title}:\n{body}\n\n{tail}".rstrip()


def _wrapped(entry: str) -> str:
    text = textwrap.fill(entry, 88, subsequent_indent=" " * 4, break_on_hyphens=False)
    return textwrap.indent(text, " " * 4)


def _spelled(default: Any) -> str:
    return getattr(default, "__name__", None) or repr(default).replace("'", '"')


def changed_options(owner: Any, constructor: Callable[..., Any], **held: Any) -> str:
    """For a `repr`: the arguments that differ from their defaults. `held` are no attributes."""
    parameters = inspect.signature(constructor).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind != each.VAR_KEYWORD}
    values = {name: held[name] if name in held else getattr(owner, name) for name in defaults}
    return ", ".join(f"{name}={v!r}" for name, v in values.items() if v != defaults[name])
