"""Split a SPICE file into logical lines, without its comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_NETLIST_LINE_LENGTH

# PSpice and OrCAD name nets $G_VDD and $N_0001, so those dollars start no comment.
_END_OF_LINE_COMMENT = re.compile(r";|(?<!\S)(?://|\$(?![gnd]_))", re.IGNORECASE)
_ENCRYPTION = re.compile(
    r"\**\s*(\$cdnencstart|\$encrypted_lib|ltspice encrypted file|<binary file>)|\.prot\w*\s+free",
    re.IGNORECASE,
)
_HEADER_LINES = 40
ENCRYPTED = ".encrypted"


@dataclass(frozen=True)
class Line:
    """One statement with its continuation lines, and the comments just above it."""

    file: str
    number: int
    text: str
    comments: tuple[str, ...] = ()

    @property
    def keyword(self) -> str:
        """The first word, in lower case."""
        return self.text.split(maxsplit=1)[0].lower()

    @property
    def arguments(self) -> str:
        """Everything after the first word."""
        return "".join(self.text.split(maxsplit=1)[1:])

    @property
    def place(self) -> str:
        """Where the line is, for a message."""
        return f"{self.file}, line {self.number}"

    def error(self, message: str) -> InputError:
        """Return an error that names this line."""
        return InputError(printable(f"{self.place}: {message}"))


def printable(text: str) -> str:
    """Keep a file's control characters from reaching a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def logical_lines(text: str, file: str) -> Iterator[Line]:
    """Yield the statements. A mark of encryption becomes the statement `ENCRYPTED`."""
    pieces: list[str] = []
    comments: list[str] = []
    start, above, joins = 0, tuple(comments), False
    for number, raw in enumerate(text.split("\n"), start=1):
        line = " ".join(raw.replace("\x1a", " ").replace("\ufeff", " ").split())
        if _ENCRYPTION.match(line):
            line = ENCRYPTED
        if line.startswith(("*", "#", ";")):
            comments.append(raw.expandtabs()[:200])
            continue
        line = _END_OF_LINE_COMMENT.split(line, maxsplit=1)[0].rstrip()
        if not line:
            continue
        if not (pieces and (joins or line.startswith("+"))):
            yield from _joined(pieces, file, start, above)
            pieces, start, above, comments = [], number, tuple(comments[-_HEADER_LINES:]), []
        joins = line.endswith("\\\\")
        line = line.removesuffix("\\\\")
        pieces.append(line.removeprefix("+") if pieces else line)
    yield from _joined(pieces, file, start, above)


def _joined(pieces: list[str], file: str, number: int, comments: tuple[str, ...]) -> Iterator[Line]:
    line = Line(file, number, " ".join(pieces).strip(), comments)
    if len(line.text) > MAX_NETLIST_LINE_LENGTH:
        raise line.error(
            f"The line is longer than the limit of {MAX_NETLIST_LINE_LENGTH:,} characters. "
            "Check that this is a SPICE file."
        )
    if line.text:
        yield line
