"""Everything on standard error: one-line errors and warnings, and progress on a terminal."""

import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from torchsponge.diagnostics import SpongeWarning

_ASSIGNMENT = re.compile(r"""(?<![\w'"-])([a-z_]+)=(?:(["'])(.*?)\2|([\w.]*\w|\[.*?\]|\{.*?\}))""")
_REMEDIES = {
    "by read_series with": "with",
    "--header True": "--header",
    "--header False": "--no-header",
    " in read_series": "",
    "recode=...": "--recode",
    "by read_series": "with --series",
    "use cluster_series": (
        "run cluster without --known, constraints, --largest-component or a graph as output"
    ),
    "as_graph(adj).largest_component()": "--largest-component",
}


class OneLineErrors(click.Group):
    """A group that turns every foreseeable failure into one line and a non-zero exit."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _brief_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            # A font that lacks a script would otherwise complain about each of its letters.
            is_glyph = str(message).startswith("Glyph ")
            text = "The plot's font lacks some letters." if is_glyph else self._reword(ctx, message)
            if text not in shown_warnings(ctx):
                shown_warnings(ctx).append(text)
                note(f"Warning: {text}")

        with _brief_usage_errors(), warnings.catch_warnings():
            warnings.simplefilter("always", SpongeWarning)
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # As after `| head`; click ends quietly.
            except OSError as error:
                cause = f"{error.filename}: {error.strerror}" if error.filename else error
                raise click.ClickException(self._reword(ctx, cause)) from error
            except (ValueError, ImportError) as error:
                raise click.ClickException(self._reword(ctx, error)) from error
            except (MemoryError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "memory" not in str(error):
                    raise
                raise click.ClickException("The memory ran out. Try a smaller input.") from error

    def _reword(self, ctx: click.Context, message: object) -> str:
        return with_flags(str(message), self.commands.get(ctx.invoked_subcommand or ""))


def with_flags(message: str, command: click.Command | None) -> str:
    """Put a message on one line, and spell the library's arguments as the command's flags."""
    flags = {p.name: max(p.opts, key=len) for p in command.params} if command else {}

    def as_flag(match: re.Match[str]) -> str:
        flag = flags.get(match[1], "")
        entries = re.findall(r'"[^"]*"|[^", ][^,]*', (match[4] or "").strip("[]{}"))
        listed = ",".join(map(_as_entry, entries))
        value = shlex.quote(listed or match[3])
        value = {"True": "", "None": "none"}.get(value, value)
        return f"{flag} {value}".rstrip() if flag.startswith("-") else match[0]

    text = _ASSIGNMENT.sub(as_flag, " ".join(message.splitlines()))
    for python, shell in _REMEDIES.items():
        text = text.replace(python, shell)
    return text


def _as_entry(entry: str) -> str:
    """Of a list or a dict. Only a name with a comma keeps its quotes."""
    if not entry.startswith('"'):
        return entry.replace(": ", "=")
    return entry if "," in entry else entry.strip('"')


@contextmanager
def _brief_usage_errors() -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        hint = f" See '{error.ctx.command_path} --help'." if error.ctx else ""
        raise click.UsageError(" ".join(error.format_message().split()) + hint) from error


@contextmanager
def ending_at_once() -> Iterator[None]:
    """Let Ctrl-C end the process, for work that leaves nothing to clean up.

    Python would wait for the current operation, and a large decomposition takes minutes.
    """
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def shown_warnings(ctx: click.Context) -> list[str]:
    return ctx.meta.setdefault("torchsponge.warnings", [])


def note(text: str) -> None:
    """Print to standard error, above the progress line if there is one."""
    from tqdm import tqdm

    tqdm.write(text, file=sys.stderr)
    sys.stderr.flush()
