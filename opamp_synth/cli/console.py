"""Print on any console, whatever its encoding."""

import codecs
import io
import sys
import unicodedata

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


def make_streams_safe() -> None:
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
