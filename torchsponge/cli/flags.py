"""Typed groups of flags: a dataclass field declares a flag, and a command receives the groups."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, dataclass_transform, get_type_hints

import click


def flag(names: str, metavar: str | None, text: str, **settings: Any) -> Any:
    """A field that is set by the flags `names`. `settings` are those of `click.Option`."""

    def build(field: str) -> click.Parameter:
        return click.Option([*names.split(), field], metavar=metavar, help=text, **settings)

    return dataclasses.field(metadata={"build": build})


def switch(names: str, text: str) -> Any:
    return flag(names, None, text, is_flag=True, default=False)


def one_of(names: str, choices: str, text: str, metavar: str | None = None) -> Any:
    return flag(names, metavar, text, type=click.Choice(choices.split(), case_sensitive=False))


def argument(**settings: Any) -> Any:
    return dataclasses.field(metadata={"build": lambda field: click.Argument([field], **settings)})


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Flags:
    """A subclass is a frozen dataclass. Its fields are flags, or further groups of them."""

    heading: ClassVar[str] = "Options"

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the fields `names`, by default all, that the user set."""
        values = {name: getattr(self, name) for name in names or vars(self)}
        return {name: value for name, value in values.items() if value not in (None, ())}


class Command(click.Command):
    """Calls `function` with a group of flags for each of its annotated parameters."""

    def __init__(self, function: Callable[..., None], epilog: str) -> None:
        self.groups = get_type_hints(function)
        del self.groups["return"]
        self.headings: dict[click.Parameter, str] = {}
        for group in self.groups.values():
            self._declare(group)

        def run(**values: Any) -> None:
            function(**{name: _fill(group, values) for name, group in self.groups.items()})

        super().__init__(
            function.__name__,
            callback=run,
            params=list(self.headings),
            help=function.__doc__,
            epilog=epilog,
        )

    def _declare(self, group: Any) -> None:
        for field in dataclasses.fields(group):
            if field.metadata:
                self.headings[field.metadata["build"](field.name)] = group.heading
            else:
                self._declare(field.type)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(self.headings.get(param, Flags.heading), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def command(epilog: str) -> Callable[[Callable[..., None]], Command]:
    return lambda function: Command(function, epilog)


def _fill(group: Any, values: dict[str, Any]) -> Any:
    fields = dataclasses.fields(group)
    return group(
        **{f.name: values[f.name] if f.metadata else _fill(f.type, values) for f in fields}
    )
