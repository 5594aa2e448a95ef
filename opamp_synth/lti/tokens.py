"""Cut an expression into tokens, whether it was typed or pasted from a PDF, LaTeX or a script."""

import re
import unicodedata
from collections.abc import Container, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Literal

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING
from opamp_synth.records import dataclass

Kind = Literal["number", "name", "symbol", "end"]
Place = Literal["group", "power", "call", "list"]

BRACKETS = {"(": ")", "[": "]", "{": "}"}

# The characters that an error shows on each side of its place, to fit 80 columns.
_SHOWN_BEFORE, _SHOWN_AFTER = 40, 30
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ˢ"
_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("·×⋅∙•∗✕", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("“”‘’", "'")
    | dict.fromkeys("\u200b\u2060\u2061\u2062\ufeff", "")
    | {"ˆ": "^"}
)
_SPELLINGS = {
    "**": "^", ".^": "^", ".*": "*", "./": "/", "\\cdot": "*", "\\times": "*", "\\div": "/",
    "\\{": "{", "\\}": "}", "\\dfrac": "frac", "\\tfrac": "frac", "π": "pi", "√": "sqrt",
    "\\mathrm{e}": "e",
}  # fmt: skip
_SIGNAL = r"[A-Za-z][\w{}]{0,30}(?: ?\( ?[sS] ?\))?"
_PREAMBLE = re.compile(
    r"""(?:[\s$"'`]|\\[(\[])*"""
    r"""(?:s ?= ?(?:\w+\.)?tf\(['"]s['"]\)[;\s]+)?"""
)
# MATLAB and python-control print a fraction over a rule, which would read as so many minus signs.
_FRACTION_BAR = re.compile(r"(?<=\s)-{3,}(?=\s)|(?<=\n) *-+(?= *\r?\n)")
_LABEL = rf"(?!(?i:s|k_?[id]|t_?[id])\b){_SIGNAL}(?: ?/ ?{_SIGNAL})?\s*:?="
_TOKEN = re.compile(
    r"(?P<space>(?:\s|~|\\[,;:! ]|\\(?:left|right|[bB]igg?[lr]?|quad|displaystyle)(?![a-z]))+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?:(?:ct|ctl|ctrl|control|matlab|np|numpy|math|scipy|signal|osy)\.)*"
    r"(?P<name>\\mathrm\{e\}|\\[A-Za-z]+|π|√|lead-lag|buck-boost|[A-Za-z_][A-Za-z_0-9]*)"
    r"|(?P<symbol>\*\*|\.[*/^]|\\[{}]|.)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Token:
    """`text` is the usual spelling of what stands at `start` to `end`."""

    kind: Kind
    text: str
    start: int
    end: int
    spaced: bool
    """Whether white space comes before it."""


class PlacedError(InputError):
    """An error whose message already shows its place in the text."""


class UnexpectedTokenError(Exception):
    """The grammar has no place for the next token."""


class Tokens:
    """A cursor over an expression's tokens."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(
                f"The expression is longer than the limit of {MAX_EXPRESSION_LENGTH} characters. "
                "Shorten it."
            )
        self.text = _plain(text)
        if _FRACTION_BAR.search(self.text):
            raise InputError(
                "A row of dashes cannot stand for a fraction's bar. Write the fraction on one "
                "line, like (2.6s + 13)/(s + 20)."
            )
        self.inside: list[Place] = []
        self._index = 0
        preamble = _PREAMBLE.match(self.text)
        start = preamble.end() if preamble else 0
        self._tokens = _cut(self.text, start)
        outer = list(self._outside_brackets())
        self.assigned = [self._tokens[i].text for i in outer if self.keyword_at(i)]
        """The names that a script such as `num=[10]; den=[1 2 0]` sets; none for one expression."""
        is_script = len(self.assigned) > 1 or any(self._tokens[i].text == ";" for i in outer)
        may_have_label = "=" in self.text and not is_script
        if may_have_label and (label := re.compile(_LABEL).match(self.text, start)):
            self._tokens, self.assigned = _cut(self.text, label.end()), []

    def _outside_brackets(self) -> Iterator[int]:
        depth = 0
        for index, token in enumerate(self._tokens):
            depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
            if not depth:
                yield index

    def starts_line(self) -> bool:
        """Tell whether the next token is the first of its line."""
        return "\n" in self.text[self.peek(-1).end : self.peek().start]

    def list_at(self, ahead: int, variables: Container[str]) -> bool:
        """Tell whether a list opens there: square brackets, no variable, no operator after."""
        if self.peek(ahead).text != "[":
            return False
        while (text := self.peek(ahead).text) not in ("]", "") and text not in variables:
            ahead += 1
        return text == "]" and self.peek(ahead + 1).text not in ("*", "/", "^", "+", "-", "(")

    def mentions(self, names: Container[str]) -> bool:
        """Tell whether one of the names is used, and not only set."""
        return any(t.text in names and after.text != "=" for t, after in pairwise(self._tokens))

    def peek(self, ahead: int = 0) -> Token:
        """Return the next token, or one further on; −1 gives the last one taken."""
        index = self._index + ahead
        return self._tokens[index if 0 <= index < len(self._tokens) else -1]

    def take(self) -> Token:
        """Return the next token, and move past it."""
        token = self.peek()
        self._index += token.kind != "end"
        return token

    def accept(self, *texts: str) -> Token | None:
        """Take the next token if it is one of these."""
        return self.take() if self.peek().text in texts else None

    def keyword_at(self, ahead: int) -> bool:
        """Tell whether `name =` stands that many tokens on."""
        return self.peek(ahead).kind == "name" and self.peek(ahead + 1).text == "="

    @contextmanager
    def nested(self, place: Place) -> Iterator[None]:
        """Go one level deeper, within the limit."""
        if len(self.inside) >= MAX_NESTING:
            raise self.error(
                f"The expression is nested deeper than the limit of {MAX_NESTING}. Simplify it."
            )
        self.inside.append(place)
        yield
        self.inside.pop()

    @contextmanager
    def brackets(self, place: Place) -> Iterator[None]:
        """Take an opening bracket, and afterwards the one that closes it."""
        with self.nested(place):
            opening = self.take()
            yield
        closing = BRACKETS[opening.text]
        if self.accept(closing):
            return
        if self.peek().text in ("", *BRACKETS.values()):
            raise self.error(f"This {opening.text} is never closed. Add {closing}.", opening)
        raise UnexpectedTokenError

    def error(self, problem: str, token: Token | None = None) -> PlacedError:
        """Return an error that points at the token, or else at the next one."""
        at = (token or self.peek()).start
        before, after = self.text[:at], self.text[at:]
        before = before if len(before) <= _SHOWN_BEFORE else "..." + before[3 - _SHOWN_BEFORE :]
        after = after if len(after) <= _SHOWN_AFTER else after[: _SHOWN_AFTER - 3] + "..."
        line = "".join(c if c.isprintable() else " " for c in before + after)
        return PlacedError(f"{problem}\n    {line}\n    {' ' * len(before)}^")


def _plain(text: str) -> str:
    """Undo typography, before NFKC can flatten s² to s2 or 1½ to 11/2."""
    if text.isascii():
        return text
    text = re.sub(f"[{_SUPERSCRIPTS}]+", r"^(\g<0>)", text.translate(_LOOKALIKES))
    kept = (c if c in "¼½¾⅓⅔" else unicodedata.normalize("NFKC", c) for c in text)
    return "".join(kept).replace("−", "-")


def _cut(text: str, start: int) -> list[Token]:
    end = len(text.rstrip(" \t\r\n;$\"'`"))
    end -= 2 * text[:end].endswith(("\\)", "\\]"))
    tokens: list[Token] = []
    spaced = False
    for match in _TOKEN.finditer(text, start, end):
        if not match["space"]:
            kind: Kind = "number" if match["number"] else "name" if match["name"] else "symbol"
            spelling = _SPELLINGS.get(match[kind], match[kind])
            if kind == "name":
                spelling = spelling.lstrip("\\").replace("-", "_")
                kind = "symbol" if spelling in "*/" else kind
            tokens.append(Token(kind, spelling, match.start(), match.end(), spaced))
        spaced = bool(match["space"])
    return [*tokens, Token("end", "", end, end, spaced)]
