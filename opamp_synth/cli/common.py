"""What every command shares: its options, its printing and its progress bar."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated, Any, NoReturn, TypeVar

import typer

from opamp_synth.api.options import OPTIONS, flag_of
from opamp_synth.output.strict_json import to_json

Command = TypeVar("Command", bound=Callable[..., Any])

Output = Annotated[
    str | None,
    typer.Option("--output", "-o", metavar="DIR", help="Write the files here.", show_default=False),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]


def with_options(*wanted: str) -> Callable[[Command], Command]:
    """Give a command the library's options, by group or by name, through its `**options`.

    They arrive as typed, and as None where they were not given.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        names = (name for name, about in OPTIONS.items() if {name, about["group"]} & {*wanted})
        added = [_parameter(name) for name in names]
        setattr(command, "__signature__", signature.replace(parameters=own + added))  # noqa: B010
        command.__annotations__ = {p.name: p.annotation for p in own + added}
        return command

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    about = OPTIONS[name]
    kind: Any = list[str] if name == "fix" else str if about["example"] else bool
    option = typer.Option(
        flag_of(name),
        metavar=about["example"] or None,
        help=about["help"].replace("[", "\\["),
        rich_help_panel=about["group"],
        show_default=False,
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def conclude(passed: bool, as_json: bool, result: object, lines: Iterable[str]) -> NoReturn:
    """Print the result's dictionary or its lines, and exit with 0 for a pass or 1 for a miss."""
    sys.stdout.write(to_json(result) if as_json else "\n".join(lines) + "\n")
    sys.stdout.flush()
    raise typer.Exit(0 if passed else 1)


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
