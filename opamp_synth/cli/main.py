"""The `opamp-synth` command."""

import re
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from opamp_synth import __version__
from opamp_synth.cli.batch import batch
from opamp_synth.cli.build import build, design
from opamp_synth.cli.check import check
from opamp_synth.cli.compare import compare
from opamp_synth.cli.console import make_streams_safe
from opamp_synth.errors import OpampSynthError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (build, design, check, compare, batch):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _about(version: Annotated[bool, typer.Option("--version", help="Print it.")] = False) -> None:
    """From an analog compensator to a verified op-amp circuit with standard parts.

    Exit codes: 0 verified, 1 misses a limit, 2 bad input, 3 the simulator failed.
    """
    if version:
        print(f"opamp-synth {__version__}")
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its code."""
    make_streams_safe()
    # Being terminated then cleans up as Ctrl-C does: no child process, no half-written folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(_protected(sys.argv[1:] if arguments is None else arguments), prog_name="opamp-synth")
    except OpampSynthError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    sys.exit(0)


def _protected(arguments: Sequence[str]) -> list[str]:
    """Keep a target such as -2.6(s+5)/(s+20) from being taken for an option."""
    previous = ["", *arguments]
    return [
        f" {word}" if re.match(r"-(?![-o]|[a-rt-z]$|$)", word) and before != "-o" else word
        for before, word in zip(previous, arguments, strict=False)
    ]
