"""The `opamp-synth` command."""

import codecs
import gc
import io
import os
import re
import signal
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from opamp_synth import __version__
from opamp_synth.errors import OpampSynthError

# By the shell's convention: 128 plus the number of SIGINT.
_INTERRUPTED = 130
# Nearly all that one design makes lives until the end, so collecting often only costs time.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
# These make one design after another, and their memory must stay flat.
_FEWER_OBJECTS = {"batch": 50_000, "serve": 50_000}
_MODULES = {
    "build": "build",
    "design": "design",
    "check": "check",
    "compare": "compare",
    "batch": "batch",
    "serve": "serve",
}
# For a console that cannot show them.
_SPELLED = {
    "Ω": "ohm",
    "µ": "u",
    "μ": "u",
    "±": "+/-",
    "°": " deg",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "∞": "inf",
    "∥": "||",
    "√": "sqrt ",
    "ω": "w",
    "ζ": "zeta",
}


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            ctx.fail(f"There is no command {cmd_name!r}. Start with one of {', '.join(_MODULES)}.")
        found: click.Command = getattr(
            import_module(f"{__package__}.{_MODULES[cmd_name]}"), cmd_name
        )
        return found


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="opamp-synth %(version)s")
def app() -> None:
    """From an analog compensator to a verified op-amp circuit with standard parts.

    Exit codes: 0 verified, 1 misses a limit, 2 bad input, 3 the simulator failed.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its code."""
    # The matrices are small, so a pool of threads costs more to start than it can save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _make_streams_safe()
    # Being terminated then cleans up as Ctrl-C does: no child process, no half-written folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    words = _protected(sys.argv[1:] if arguments is None else arguments)
    gc.set_threshold(_FEWER_OBJECTS.get("".join(words[:1]), _OBJECTS_BETWEEN_COLLECTIONS))
    try:
        sys.exit(app(words, prog_name="opamp-synth", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except OpampSynthError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(_INTERRUPTED)


def _protected(arguments: Sequence[str]) -> list[str]:
    """Keep a target such as -2.6(s+5)/(s+20) from being taken for an option."""
    previous = ["", *arguments]
    return [
        f" {word}" if re.match(r"-(?![-o]|[a-rt-z]$|$)", word) and before != "-o" else word
        for before, word in zip(previous, arguments, strict=False)
    ]


def _make_streams_safe() -> None:
    """Spell out any character that standard output or standard error cannot encode."""
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_ascii, error.object[error.start : error.end])), error.end


def _ascii(character: str) -> str:
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLED.get(character) or unaccented or "?"
