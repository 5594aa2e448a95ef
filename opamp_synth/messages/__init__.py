"""The one place where findings become sentences, and options get their names.

A code such as `stability.margin` names the entry `margin` of `stability.toml` in this folder. An
entry is a phrase, or for a finding a table of `name`, `text` and `advice`; a sub-table named for
a status, such as `[margin.fail]`, overrides those. Templates have these fields:

    {error:percent}       a value in one of `FORMATS`, or in a format of Python's such as `.0f`
    {cause}               a `Message` is worded in place, and sees its parent's values too
    {refs:and}            a list, joined by `and`, `or`, `commas`, `semicolons` or `spaces`
    {looped:?, in a loop} the rest of the field if the value is true; with `:!`, if it is not
    {@damp}               a phrase of the same file, with the same values
    {--max-error}         an option, as the front end that is speaking calls it
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from string import Formatter
from typing import Any

from opamp_synth.records import dataclass
from opamp_synth.units import (
    TAU,
    format_duration,
    format_frequency,
    format_gain_ranges,
    format_hz,
    format_number,
    format_percent,
    format_poles,
    format_seconds,
    format_si,
    format_yield,
    quote,
)

Spelling = Callable[[str], str]


def command_line_flag(option: str) -> str:
    """Spell `max_error` as `--max-error`."""
    return "--" + option.replace("_", "-")


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=command_line_flag)


def flag(option: str) -> str:
    """Name an option, given by its Python keyword, as the front end that is speaking does."""
    return _spelling.get()(option)


@contextmanager
def speaking(spelling: Spelling) -> Iterator[None]:
    """Within this block and this thread, name options in another way."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


@contextmanager
def renamed(**options: str) -> Iterator[None]:
    """Within this block, some options go by other keywords: `channel="plant_channel"`."""
    outer = _spelling.get()
    with speaking(lambda option: outer(options.get(option, option))):
        yield


@dataclass(frozen=True, init=False)
class Message:
    """A phrase of the catalogue, with the values that fill it in."""

    code: str
    values: Mapping[str, Any]

    def __init__(self, code: str, /, **values: Any) -> None:
        object.__setattr__(self, "code", code)
        object.__setattr__(self, "values", values)

    def __str__(self) -> str:
        return fill(entry(self.code), self.values)


def listed(names: Iterable[str], word: str = "and") -> str:
    """Write "C1, C2 and R3"."""
    *others, last = names
    return f"{', '.join(others)} {word} {last}" if others else last


def _unit(symbol: str) -> Callable[[float], str]:
    return partial(format_si, unit=symbol)


FORMATS: dict[str, Callable[[Any], str]] = {
    "quoted": quote,
    "percent": format_percent,
    "frequency": format_frequency,
    "hz": lambda omega: format_hz(omega / TAU),
    "si": format_si,
    "volts": _unit("V"),
    "ohms": _unit("Ω"),
    "farads": _unit("F"),
    "seconds": _unit("s"),
    "time": format_seconds,
    "duration": format_duration,
    "number": format_number,
    "poles": format_poles,
    "pole": lambda pole: format_poles([pole], 4),
    "vector": lambda values: f"[{', '.join(f'{value:.4g}' for value in values)}]",
    "gain_ranges": format_gain_ranges,
    "yield": format_yield,
    "option": flag,
    "plural": lambda count: "s" * (count != 1),
    "capital": lambda text: text[:1].upper() + text[1:],
}
"""Frequencies are given in rad/s. `si V/s` and `si Hz 5` give any unit, and a number of digits."""

_JOINS: dict[str, Callable[[list[str]], str]] = {
    "and": listed,
    "or": partial(listed, word="or"),
    "commas": ", ".join,
    "semicolons": "; ".join,
    "else": ", or ".join,
    "withs": ", with ".join,
    "spaces": lambda texts: " ".join(filter(None, texts)),
}


@cache
def _area(name: str) -> dict[str, Any]:
    import tomli

    return tomli.loads(Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8"))


@cache
def entry(code: str) -> Any:
    """Return the catalogue's entry."""
    area, _, name = code.partition(".")
    return _expanded(_area(area)[name], _area(area))


def _expanded(found: Any, area: Mapping[str, Any]) -> Any:
    if isinstance(found, dict):
        return {key: _expanded(item, area) for key, item in found.items()}
    return re.sub(r"\{@(\w+)\}", lambda phrase: _expanded(area[phrase[1]], area), found)


def fill(template: str, values: Mapping[str, Any]) -> str:
    """Return the template with its fields filled in. Values are never read as templates."""
    return "".join(
        literal + (_field(name, spec or "", values) if name else "")
        for literal, name, spec, _ in Formatter().parse(template)
    )


def _field(name: str, spec: str, values: Mapping[str, Any]) -> str:
    if name.startswith("--"):
        return flag(name[2:].replace("-", "_"))
    if spec[:1] in ("?", "!"):
        return fill(spec[1:], values) if bool(values.get(name)) == (spec[0] == "?") else ""
    if spec in _JOINS:
        return _JOINS[spec]([_value(item, "", values) for item in values[name]])
    return _value(values[name], spec, values)


def _value(value: Any, spec: str, outer: Mapping[str, Any]) -> str:
    if value is None:
        return ""
    if isinstance(value, Message):
        value = fill(entry(value.code), {**outer, **value.values})
    if spec.startswith("si "):
        _, unit, *digits = spec.split()
        return format_si(value, unit, *map(int, digits))
    return FORMATS[spec](value) if spec in FORMATS else format(value, spec)
