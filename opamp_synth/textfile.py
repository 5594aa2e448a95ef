"""Read a user's file, however it was saved.

Every file that a user names is read here, so `confined_to` can close off the machine's own.
"""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import tomli

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_FILE_BYTES

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# With more bytes than this that are not UTF-8, the file is not UTF-8 at all.
_MOST_STRAYS = 1000

_uploads: ContextVar[Mapping[str, bytes] | None] = ContextVar("uploads", default=None)


@cache
def _western() -> str:
    """Return cp1252's characters, with Latin-1's for the five bytes that it leaves out."""
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


@contextmanager
def confined_to(uploads: Mapping[str, bytes]) -> Iterator[None]:
    """Within this block and this thread, these are the only files that a user can name."""
    token = _uploads.set(uploads)
    try:
        yield
    finally:
        _uploads.reset(token)


def is_confined() -> bool:
    """Tell whether the machine's files are closed off."""
    return _uploads.get() is not None


def is_file(path: PathLike) -> bool:
    """Tell whether a text names a file. Unlike pathlib's, this never raises for an odd name."""
    uploads = _uploads.get()
    return os.path.isfile(path) if uploads is None else os.fspath(path) in uploads  # noqa: PTH113


def read_bytes(path: PathLike) -> bytes:
    """Return the file's bytes, refusing one that is missing or too large."""
    if (uploads := _uploads.get()) is not None:
        if not is_file(path):
            raise InputError(f"The page has not been given {path}. Choose the file, or drop it in.")
        return uploads[os.fspath(path)]
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Give a smaller file."
        )
    return data


def decode(data: bytes, path: PathLike) -> str:
    """Return the text, with "\\n" line ends. `path` is for messages."""
    data = data.removeprefix(codecs.BOM_UTF8)
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    # Without a mark, UTF-16 shows itself by the zero in every other byte of ASCII.
    if not marked and data.count(0) > len(data) // 4:
        marked = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    with suppress(UnicodeDecodeError):
        text = data.decode(marked[0]) if marked else _utf8_or_western(data)
        if "\x00" not in (text := text.rstrip("\x1a\x00")):
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file. Save it as UTF-8 text and try again.")


def _utf8_or_western(data: bytes) -> str:
    """Read UTF-8, even with a few bytes of cp1252 pasted into it, or else cp1252."""
    valid = data.decode("utf-8", errors="ignore")
    strays = len(data) - len(valid.encode("utf-8"))
    if not strays:
        return valid
    if strays > min(_MOST_STRAYS, len(valid) - len(valid.encode("ascii", errors="ignore"))):
        return codecs.charmap_decode(data, "strict", _western())[0]
    escaped = data.decode("utf-8", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: _western()[ord(stray[0]) - 0xDC00], escaped)


def read_text(path: PathLike) -> str:
    """Return the file's text."""
    return decode(read_bytes(path), path)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return a TOML file's table. Text pasted from a page may hold no-break spaces."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    try:
        table = tomli.loads(text)
        garbled = [key for key, value in table.items() if _has_control_character(value)]
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one key = value to a line, with text and "
            "expressions in straight quotes."
        ) from None
    if garbled:
        raise InputError(
            f"In {path}, a backslash in {garbled[0]!r} makes a control character. Put a Windows "
            "path, or other text with backslashes, in single quotes."
        )
    return table


def _has_control_character(value: object) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return any(map(_has_control_character, items))
    return isinstance(value, str) and any(c < " " and not c.isspace() for c in value)
