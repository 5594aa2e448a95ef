"""What every command shares: its options, its printing and its progress bar."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import groupby
from typing import Any, NoReturn

import click

from opamp_synth.errors import InputError
from opamp_synth.flow.options import OPTIONS, SPELLINGS
from opamp_synth.messages import fill, flag
from opamp_synth.report.datafiles import to_json


class Option(click.Option):
    """An option that the help lists under a heading. It is text, or None if not given."""

    def __init__(
        self, name: str, example: str, about: str, group: str = "Options", **shape: Any
    ) -> None:
        shape |= {"metavar": example} if example else {"is_flag": True}
        super().__init__([flag(name)], help=about, default=None, **shape)
        self.group = group


def _library_option(typed: str, name: str) -> Option:
    """Another spelling is a hidden option of its own, so that the library sees which was typed."""
    about = OPTIONS[name]
    also = "".join(f" Also {flag(alias)}." for alias in about.get("aliases", ()))
    shape = {"multiple": about.get("repeats", False), "hidden": typed != name}
    return Option(typed, about["example"], fill(about["help"], {}) + also, about["group"], **shape)


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse an option that is given twice and does not repeat: click would keep the last."""
        _, _, typed = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(typed).items():
            if (
                count > 1
                and isinstance(option, click.Option)
                and not (option.multiple or option.is_flag)
            ):
                raise InputError(
                    f"{option.opts[-1]} is given twice, and takes one value. Keep one."
                )
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def heading(parameter: click.Parameter) -> str:
            return parameter.group if isinstance(parameter, Option) else "Options"

        options = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and not p.hidden]
        options.sort(key=lambda option: heading(option) != "Options")
        for title, members in groupby(options, key=heading):
            with formatter.section(title):
                formatter.write_dl([row for m in members if (row := m.get_help_record(ctx))])


def command(*wanted: str | click.Parameter) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function, with `-o`, `--json` and the parameters given.

    A text among them stands for the library's option of that name, or for that group of them.
    """
    parameters = [
        *(item for item in wanted if isinstance(item, click.Parameter)),
        click.Option(["-o", "--output"], metavar="DIR", help="Write the files into this folder."),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the result as JSON alone."),
        *(
            _library_option(typed, name)
            for typed, name in SPELLINGS.items()
            if name in wanted or OPTIONS[name]["group"] in wanted
        ),
    ]

    def decorate(function: Callable[..., None]) -> click.Command:
        def call(**given: Any) -> None:
            function(**{name: _as_typed(value) for name, value in given.items()})

        return _Command(function.__name__, callback=call, params=parameters, help=function.__doc__)

    return decorate


def _as_typed(value: object) -> object:
    """Undo the space that keeps a negative value from looking like an option."""
    if isinstance(value, str) and value.startswith(" -"):
        return value[1:]
    return (tuple(map(_as_typed, value)) or None) if isinstance(value, tuple) else value


def conclude(passed: bool, as_json: bool, result: object, lines: Iterable[str]) -> NoReturn:
    """Print the result's dictionary or its lines, and exit with 0 for a pass or 1 for a miss."""
    try:
        print(to_json(result) if as_json else "\n".join(lines) + "\n", end="", flush=True)
    except BrokenPipeError:
        raise  # The reader has gone, and click leaves quietly.
    except OSError as error:
        with suppress(OSError):
            sys.stdout.close()  # Or Python would try again on the way out.
        raise InputError(f"Cannot print the result: {error.strerror}. Send it elsewhere.") from None
    sys.exit(0 if passed else 1)


@contextmanager
def progress_bar(label: str, least: int = 0) -> Iterator[Callable[[int, int], None]]:
    """Yield `report(done, total)`, which shows a bar on standard error if total ≥ `least`."""
    with ExitStack() as stack:
        shown: list[Any] = []

        def report(done: int, total: int) -> None:
            if total < least:
                return
            if not shown:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), redirect_stdout=False)
                shown.extend([stack.enter_context(bar), bar.add_task(label)])
            shown[0].update(shown[1], completed=done, total=total)

        yield report
