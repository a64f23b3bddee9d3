"""How commands are put together: help by topic, and errors as one message with an exit status."""

import codecs
import os
import signal
import sys
import threading
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click
from click.core import ParameterSource

from artrecon.errors import InputError
from artrecon.geometry import GeometryError
from artrecon.progress import never_silent
from phantoms import PhantomError

Flags = dict[str, Any]
"""A command's parameters, by name."""


class TopicOption(click.Option):
    """An option that is listed under a heading, and that excludes its `rivals`."""

    def __init__(
        self, *arguments: Any, topic: str, rivals: tuple[str, ...] = (), **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.topic = topic
        self.rivals = rivals


def _length(text: str) -> float | str:
    """A number; text is left for the reader of units to judge."""
    with suppress(ValueError):
        return float(text)
    return text


def topic(heading: str) -> Callable[..., TopicOption]:
    """Return a maker of options under one heading: ``make("--size=N", "help")``.

    N is a whole number, X any number, LENGTH one that may have a unit, and an option
    that shows no value is a switch.
    """

    def make(usage: str, text: str, kind: Any = None, **keywords: Any) -> TopicOption:
        names, _, value = usage.partition("=")
        kind = kind or {"N": int, "X": float, "LENGTH": _length}.get(value)
        keywords |= {"metavar": value, "type": kind} if value else {"is_flag": True}
        shown = keywords.get("default") is not None
        return TopicOption(names.split(), help=text, topic=heading, show_default=shown, **keywords)

    return make


_ALL_HELP = "artrecon.all help"


def _show_all_help(ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked and not ctx.resilient_parsing:
        ctx.meta[_ALL_HELP] = True
        click.echo(ctx.get_help())
        ctx.exit()


class TopicCommand(click.Command):
    """A command whose help groups its options. If some come `first`, --help lists only those."""

    def __init__(self, *arguments: Any, first: tuple[str, ...] = (), **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.first = first
        if first:
            how: Any = {"is_eager": True, "expose_value": False, "callback": _show_all_help}
            self.params = [*self.params, topic("Help")("--help-all", "List every option.", **how)]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let a typed option displace its rivals in a configuration file."""
        rest = super().parse_args(ctx, args)
        source = ctx.get_parameter_source
        pairs = [(str(one.name), r) for one in self.params for r in getattr(one, "rivals", ())]
        for typed, kept in (*pairs, *map(reversed, pairs)):
            if (
                source(typed) is ParameterSource.COMMANDLINE
                and source(kept) is ParameterSource.DEFAULT_MAP
            ):
                ctx.params[kept] = False if isinstance(ctx.params[kept], bool) else None
                ctx.set_parameter_source(kept, ParameterSource.DEFAULT)
        return rest

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command. One that can be told to be quiet is otherwise never silent for long."""
        if ctx.params.get("quiet", True):
            return super().invoke(ctx)
        with never_silent("Loading"):
            return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topics: dict[str, list[tuple[str, str]]] = {}
        places = {flag: place for place, flag in enumerate(self.first)}
        for one in sorted(
            self.get_params(ctx), key=lambda one: places.get(one.opts[0], len(places))
        ):
            if isinstance(one, click.Option) and (record := one.get_help_record(ctx)):
                own = (
                    "Most often needed" if one.opts[0] in places else getattr(one, "topic", "Help")
                )
                topics.setdefault(own, []).append(record)
        if self.first and not ctx.meta.get(_ALL_HELP):
            topics = {heading: topics[heading] for heading in ("Most often needed", "Help")}
        for heading, records in topics.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


_PLAIN = dict(
    zip(
        "−–‖⟨⟩←∝∘·×≤≥≈±…°",
        ("-", "-", "||", "<", ">", "<-", "~", "o", "*", "x", "<=", ">=", "~", "+-", "...", " deg"),
        strict=True,
    )
)
_PLAIN |= {"²": "^2", "³": "^3", "ᵀ": "^T", "⁻": "^-", "Å": "A"}


def _plainer(error: UnicodeError) -> tuple[str, int]:
    """Spell in ASCII the first letter that an encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    return _PLAIN.get(letter) or bare or greek or "?", error.start + 1


def printable(text: object) -> str:
    """Keep control codes in names and files from reaching the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))


@contextmanager
def handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    """Let `handler` take Ctrl-C and SIGTERM inside the block."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def explain(error: BaseException) -> tuple[int, str]:
    """Return the exit status for an error, and its message."""
    notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
    if isinstance(error, InputError | GeometryError | PhantomError):
        return 2, f"Error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return 130, f"Interrupted.{notes}"
    if isinstance(error, MemoryError):
        return 1, f"Error: out of memory. Lower --memory, or use less of the scan.{notes}"
    if isinstance(error, ConnectionError):
        return 1, f"Error: {error}.{notes}"
    if isinstance(error, OSError):
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        where = f" ({error.filename})" if error.filename else ""
        return 1, f"Error: {cause}{where}. Check the free space and the permissions.{notes}"
    return 1, (
        f"Error: artrecon failed unexpectedly ({type(error).__name__}: {error}). Set"
        f" ARTRECON_DEBUG=1 to see where.{notes}"
    )


class Program(click.Group):
    """The group of commands: 2 for bad input, 130 for an interruption, 1 for other failures."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        """Run, after seeing to it that no code page of the output can refuse our symbols."""
        codecs.register_error("artrecon", _plainer)
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                stream.reconfigure(errors="artrecon")  # type: ignore[union-attr]
        return super().main(*arguments, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with handling_signals(signal.default_int_handler):
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if os.environ.get("ARTRECON_DEBUG"):
                raise
            status, message = explain(error)
        click.echo(printable(message), err=True)
        raise click.exceptions.Exit(status)
