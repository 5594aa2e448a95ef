"""Read one option's value, as text or as a Python object."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from math import log10

import numpy as np

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_BAND_DECADES, MAX_EXPRESSION_LENGTH
from opamp_synth.lti.arguments import keyword_name
from opamp_synth.units import (
    is_number,
    parse_fraction,
    parse_frequency,
    parse_gain,
    parse_number,
    parse_part_value,
    positive,
    quote,
    split_assignments,
    split_range,
)

Reader = Callable[[object], object]

# Each range reaches well past real use, so that a value outside it is a slip of a prefix.
_PART_LIMITS = {"R": (1e-3, 1e12), "C": (1e-15, 10.0)}
_FREQUENCY_LIMITS = (1e-9, 1e13)
_VOLTAGE_LIMITS = (1e-9, 1e3)
_GAIN_LIMITS = (1e-9, 1e12)
# Ends closer than this are one frequency, not a band.
_LEAST_BAND_DECADES = 1e-3
_YES, _NO = ("true", "yes", "y", "on", "1", "x"), ("false", "no", "n", "off", "0")
# In amps: far beyond any converter each way.
_LOAD_STEPS = (1e-9, 1e6)


class Choice:
    """A reader of one of the names, in any letter case."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names

    def __call__(self, value: object) -> str:
        typed = re.sub(r"[\s_-]", "", str(value)).casefold()
        for name in self.names:
            if typed == name.replace("-", "").casefold():
                return name
        raise InputError(f"{quote(value)} is not a choice. Use {', '.join(self.names)}.")


def choice(*names: str) -> Reader:
    """Return a reader of one of the names, which a form can list."""
    return Choice(names)


def quantity(*units: str, example: str) -> Reader:
    """Return a reader of a number that may be followed by one of the lower-case units."""
    return lambda value: parse_number(value, units, example)


def text(value: object) -> str:
    """Read a word or a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{quote(value)} must be text.")
    return os.fspath(value).strip()


def yes_or_no(value: object) -> bool:
    """Read yes or no."""
    word = str(value).strip().casefold()
    if word not in _YES + _NO:
        raise InputError(f"{quote(value)} is neither yes nor no. Write true or false.")
    return word in _YES


def count(value: object) -> int:
    """Read a whole number: 2000, 1e6 or 10k."""
    if re.fullmatch(r"\d{1,30}", str(value), re.ASCII):
        return int(str(value))
    number = parse_number(value, example="2000")
    if number != int(number):
        raise InputError(f"{quote(value)} must be a whole number.")
    return int(number)


def volts(value: object) -> float:
    """Read a positive voltage."""
    number = positive(parse_number(value, ("v",), "1V or 50mV"), value)
    return _within(number, _VOLTAGE_LIMITS, value)


def load_step(value: object) -> float:
    """Read a change of current, of either sign."""
    amps = parse_number(value, ("a",), "1A or -500mA")
    if not _LOAD_STEPS[0] <= abs(amps) <= _LOAD_STEPS[1]:
        raise InputError(f"{quote(value)} is not a step between 1 nA and 1 MA. Write it like 1A.")
    return amps


def ohms(value: object) -> float:
    """Read a resistance, which may be zero."""
    if re.fullmatch(r"0+\.?0*\s*(r|ohms?|Ω)?", str(value).strip(), re.IGNORECASE):
        return 0.0
    return part_value(value, "R")


def gain(value: object) -> float:
    """Read a positive gain, as a ratio or in dB."""
    return _within(positive(parse_gain(value), value), _GAIN_LIMITS, value)


def frequency(value: object) -> float:
    """Read a frequency as rad/s."""
    return _within(parse_frequency(value), _FREQUENCY_LIMITS, value)


def part_value(value: object, kind: str) -> float:
    """Read a value that a resistor or capacitor can have."""
    return _within(parse_part_value(value, kind), _PART_LIMITS[kind], value)


def part_range(kind: str) -> Reader:
    """Return a reader of `1k..1M` or `100p..10u`."""

    def read(value: object) -> tuple[float, float]:
        ends = split_range(value, "1k..1M" if kind == "R" else "100p..10u")
        low, high = (part_value(end, kind) for end in ends)
        if low > high:
            raise InputError(
                f"{quote(value)} runs backwards. Put the lower value first; 1M is mega, 1m milli."
            )
        return low, high

    return read


def band(value: object) -> tuple[float, float]:
    """Read `1Hz..10kHz` as rad/s."""
    low, high = (frequency(end) for end in split_range(value, "1Hz..10kHz"))
    if not _LEAST_BAND_DECADES < log10(high / low) <= MAX_BAND_DECADES:
        raise InputError(
            f"{quote(value)} must run from a lower frequency to a higher one, over at most "
            f"{MAX_BAND_DECADES} decades."
        )
    return low, high


def fixed_values(value: object) -> dict[str, float]:
    """Read `C1=98.3n`, several of those in a list or one text, or a mapping."""
    found: dict[str, float] = {}
    for name, amount in _assignments(value, "C1=98.3n"):
        ref = str(name).strip().upper()
        if not re.fullmatch(r"[RC][1-9]\d{0,2}", ref, re.ASCII):
            raise InputError(f"{quote(name)} is not a part's reference. Write it like R1 or C2.")
        if ref in found:
            raise InputError(f"{ref} is pinned twice. Give it once.")
        found[ref] = part_value(amount, ref[0])
    return found


def poles(value: object) -> tuple[complex, ...]:
    """Read `-4+5.3j`, `-4±5.3j`, or several poles; a complex one implies its conjugate."""
    if isinstance(value, list | tuple):
        items = [str(item) for item in value]
    else:
        items = re.split(r"[,;]", str(value)[:MAX_EXPRESSION_LENGTH].strip("[] "))
    found = []
    for item in items:
        word = re.sub(r"±|\+/?-", "+", re.sub(r"[\s*]", "", item).replace("−", "-"))
        try:
            found.append(complex(re.sub(r"([+-])[ij]([\d.]+)$", r"\1\2j", word).replace("i", "j")))
        except ValueError:
            raise InputError(f"Cannot read {quote(item)}. Write a pole like -4+5.3j.") from None
    return tuple(found)


def ramp_error(value: object) -> float:
    """Read `5%` or `0.05` as percent. With the sign it may pass 100%, as a slow loop's does."""
    if str(value).strip().endswith("%"):
        return parse_number(value, ("%",), "5%")
    return 100 * parse_fraction(value)


def attenuations(value: object) -> tuple[tuple[float, float], ...]:
    """Read `40dB@100Hz` or a pair of dB and frequency, or several of them, as dB and rad/s."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if len(items) == 2 and not any(isinstance(i, list | tuple) or "@" in str(i) for i in items):
        items = [items]
    found = []
    for item in items:
        points: list[Sequence[object]] = [item] if isinstance(item, list | tuple) else []
        for point in points or (
            words.split("@") for words in re.split(r";|,(?=[^,;]*@)", str(item))
        ):
            if len(point) != 2:
                raise InputError(f"Cannot read {quote(item)}. Write it like 40dB@100Hz.")
            found.append((parse_number(point[0], ("db",), "40dB@100Hz"), frequency(point[1])))
    return tuple(found)


def variations(value: object) -> dict[str, tuple[object, ...]]:
    """Read `vin=3.3..5.5`, several of those in a list or one text, or a mapping to ranges."""
    found: dict[str, tuple[object, ...]] = {}
    for typed, span in _assignments(value, "vin=3.3..5.5"):
        if (name := keyword_name(str(typed).strip())) in found:
            raise InputError(f"{name} is varied twice. Give it once.")
        ends = [e.strip() if isinstance(e, str) else e for e in split_range(span, "vin=3.3..5.5")]
        if not all(is_number(end) or (isinstance(end, str) and end) for end in ends):
            raise InputError(f"{name} needs a value at both ends, like vin=3.3..5.5.")
        found[name] = tuple(dict.fromkeys(ends))
    return found


def several_plants(value: object) -> tuple[object, ...]:
    """Return the plants in a list of them. Coefficients in a list, as (num, den), are one plant."""
    if not isinstance(value, list | tuple) or not value:
        return (value,)
    if any(is_number(item) or isinstance(item, list | tuple | np.ndarray) for item in value):
        return (value,)
    return tuple(map(anything, value))


def anything(value: object) -> object:
    """Keep a value that has a reader of its own further on."""
    return value.strip() if isinstance(value, str) else value


def _assignments(value: object, example: str) -> list[tuple[object, object]]:
    """Split `name=value`, several of those in a list or one text, or a mapping."""
    if isinstance(value, Mapping):
        return list(value.items())
    joined = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    if not (pairs := split_assignments(joined[:MAX_EXPRESSION_LENGTH])):
        raise InputError(f"Cannot read {quote(joined)}. Write it like {example}.")
    return list(pairs)


def _within(number: float, limits: tuple[float, float], shown: object) -> float:
    if not limits[0] <= number <= limits[1]:
        raise InputError(f"{quote(shown)} is far outside real use. Check its prefix and unit.")
    return number
