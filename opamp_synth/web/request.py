"""What the browser asks for, checked, and the command that would give the same."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from opamp_synth.errors import InputError, blaming
from opamp_synth.flow.options import DESIGN, OPTIONS
from opamp_synth.limits import MAX_EXPRESSION_LENGTH
from opamp_synth.messages import command_line_flag
from opamp_synth.web.form import FIELDS, MEASUREMENT

FOLDER = "compensator"
"""What the zip holds, and what the command writes."""

# Further than any slider reaches.
_MOST_DECADES = 10
# Double quotes work in every shell, Windows' too, for text with none of these.
_SPECIAL_IN_QUOTES = re.compile(r'["$`\\!“”„]|%.*%')
# What comes with text that is copied from a web page, and means nothing.
_INVISIBLE = re.compile("[\u200b\u2060-\u2062\ufeff]")
# Only after a separator or an operator, or before one or an assignment, is a line break a space.
# Elsewhere it may be all that is left of a fraction's bar.
_MEANINGFUL_BREAK = re.compile(r"[^;,=+*/(\[\n]\n(?![+*/)\]]|\w+ *=)")


@dataclass(frozen=True)
class Request:
    """The form's texts, and the uploads that they may name.

    While a handle is moved, C(s) is `base` with its handles shifted by so many `decades`.
    """

    command: str
    fields: Mapping[str, str]
    files: Mapping[str, bytes] = field(default_factory=dict)
    base: str = ""
    decades: tuple[float, ...] = ()

    @staticmethod
    def read(body: Any, uploads: Mapping[str, bytes]) -> "Request":
        """Read a request's JSON, which gives uploads by their keys. Raises ValueError."""
        match body:
            case {"command": "build" | "design" as command, "fields": dict(fields)}:
                named, base = body.get("files", {}), body.get("base", "")
                decades = body.get("decades", [])
            case _:
                raise ValueError("A request needs a command and its fields.")
        if not (isinstance(named, dict) and isinstance(decades, list)):
            raise ValueError("The files must be a table, and the decades a list.")
        if not all(isinstance(text, str) for text in (base, *fields.values(), *named.values())):
            raise ValueError("Every field must be text.")
        if not all(isinstance(d, int | float) and abs(d) <= _MOST_DECADES for d in decades):
            raise ValueError(f"A handle moves by at most {_MOST_DECADES} decades.")
        if not fields.keys() <= FIELDS.keys():
            raise ValueError("The page has no such field.")
        files = {name: uploads[key] for name, key in named.items() if key in uploads}
        return Request(command, fields, files, base, tuple(decades))

    @property
    def main(self) -> str:
        """The field that the command starts from."""
        return "target" if self.command == "build" else "plant"

    def text(self, name: str) -> str:
        """Return a field on one line, as a command needs it."""
        lines = self._lines(name)
        if _MEANINGFUL_BREAK.search("\n".join(lines)):
            raise InputError(
                "It is not clear what joins these lines. Write a fraction on one line, like "
                "(2.6s + 13)/(s + 20), and put a ; after each line of a script or row of a matrix."
            ).about(name)
        return " ".join(lines)

    def _lines(self, name: str) -> tuple[str, ...]:
        text = re.sub(r"[^\S\n]", " ", _INVISIBLE.sub("", self.fields.get(name, "")))
        lines = tuple(filter(None, map(str.strip, text.split("\n"))))
        with blaming(name):
            if len(text) > MAX_EXPRESSION_LENGTH:
                raise InputError(f"This is over {MAX_EXPRESSION_LENGTH:,} characters. Shorten it.")
            if not all(map(str.isprintable, lines)):
                raise InputError("This holds a character that cannot be shown. Type it again.")
        return lines

    def options(self) -> dict[str, Any]:
        """Return the keywords of `build` or `design`, as the command line would pass them."""
        given = {
            name: self._lines(name) if about.get("repeats") else self.text(name)
            for name, about in OPTIONS.items()
            if self.command == "design" or about["group"] != DESIGN
        }
        return {name: value for name, value in given.items() if value}

    def reading(self) -> dict[str, str]:
        """Return the keywords of `compare`."""
        names = (name for name, about in FIELDS.items() if about["group"] == MEASUREMENT)
        return {name: self.text(name) for name in names if name != "measured" and self.text(name)}

    def command_line(self) -> str:
        """Return the command that writes the same folder."""
        target = [self.text("target")] if self.command == "build" else []
        return _command(self.command, *target, *_flags(self.options()), "-o", FOLDER)

    def compare_line(self) -> str:
        """Return the command that holds the measurement against that folder."""
        name = self.text("measured")
        path = f"./{name}" if name.startswith("-") else name
        return _command("compare", FOLDER, path, *_flags(self.reading()))


def _flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in options.items():
        flag = command_line_flag(name)
        if not FIELDS[name]["example"]:
            words += [flag] * FIELDS[name]["read"](value)
            continue
        for text in value if isinstance(value, tuple) else [value]:
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def _command(*words: str) -> str:
    return " ".join(["opamp-synth", *map(_quoted, words)])


def _quoted(word: str) -> str:
    for_posix = shlex.quote(word)
    return for_posix if for_posix == word or _SPECIAL_IN_QUOTES.search(word) else f'"{word}"'
