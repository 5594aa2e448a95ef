"""Read and write values with units, as people write them on schematics."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_VALUE_LENGTH

TAU = 2 * math.pi
DB_PER_NEPER = 20 / math.log(10)
ABSENT = "–"
"""Stands for a figure that does not exist."""

_EXPONENTS = {"": 0, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "meg": 6, "g": 9}
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eE]([-+]?\d{1,3}))?\s*(.*)", re.ASCII)
_PREFIX_AS_POINT = re.compile(r"(\d*)([pnumkgr]|meg)(\d+)\s*([^\d]*)", re.IGNORECASE | re.ASCII)
_RAISED_DIGIT = "[²³¹⁰⁴-⁹₀-₉]"
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Enough of a user's text to know it by, within a line.
_LONGEST_QUOTE = 60
# No known word is near this long, and difflib's time grows as the square of the length.
_LONGEST_WORD = 40
# A larger number of decibels is a ratio with the wrong unit.
_MOST_DB = 400
# Within these, a prefix can scale a number without overflow or loss of digits.
_SMALLEST, _LARGEST = 1e-300, 1e300

OHMS = ("ohms", "ohm", "ω", "r")
_FARADS = ("farads", "farad", "f")
_RADIANS = ("rad/sec", "rad/s")
_SECONDS = ("seconds", "second", "secs", "sec", "s")
_SLEW_TIMES = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}


def nearest_word(word: str, known: Iterable[str], alike: float) -> str | None:
    """Return the known word most like a mistyped one, if difflib's ratio reaches `alike`."""
    from difflib import get_close_matches

    return next(iter(get_close_matches(word[:_LONGEST_WORD], list(known), 1, alike)), None)


def split_assignments(text: str) -> list[tuple[str, str]] | None:
    """Split `a=1k, b = 2 uF` into names and values. None if it starts with anything else."""
    lead, *words = re.split(r"\b([A-Za-z][\w.]*)\s*=", text)
    values = (value.strip(" \t\n,;") for value in words[1::2])
    return None if lead.strip() else list(zip(words[::2], values, strict=True))


def quote(text: object) -> str:
    """Show a user's text inside a message: on one line, and cut if it is long."""
    shown = _text(text)
    return repr(shown if len(shown) <= _LONGEST_QUOTE else shown[: _LONGEST_QUOTE - 3] + "...")


def is_number(value: object) -> bool:
    """Tell whether the value is a real number rather than text or a flag."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _text(value: object) -> str:
    # Python refuses to write out an integer of thousands of digits.
    return "a huge number" if isinstance(value, int) and value.bit_length() > 1000 else str(value)


def _clean(value: object) -> str:
    if (text := _text(value)[: MAX_VALUE_LENGTH + 1]).isascii():
        return text.strip()
    # Normalising alone would read 10³ as 103.
    text = unicodedata.normalize("NFKC", re.sub(_RAISED_DIGIT, "^", text))
    return text.replace("−", "-").replace("–", "-").replace("μ", "u").replace("Μ", "u").strip()


def _scan(value: object, units: tuple[str, ...], example: str) -> tuple[float, str]:
    """Return the scaled number, and which of `units` followed it ("" for none)."""
    text = _clean(value)
    problem = InputError(f"Cannot read {quote(value)}. Write it like {example}.")
    infix = _PREFIX_AS_POINT.fullmatch(text)
    if infix and (infix[2] not in "rR" or ("r" in units and infix[4].lower() in ("", *units))):
        whole, prefix, fraction, rest = infix.groups()
        text = f"{whole or 0}.{fraction}{'' if prefix in 'rR' else prefix}{rest}"
    match = _NUMBER.fullmatch(text)
    if not match or len(str(value)) > MAX_VALUE_LENGTH:
        raise problem
    digits, exponent, suffix = match.groups()
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        raise InputError(
            f"The comma in {quote(value)} could be a decimal mark or separate thousands. "
            f"Write {digits.replace(',', '.')}{suffix} or {digits.replace(',', '')}{suffix}."
        )
    unit = next((name for name in units if suffix.lower().endswith(name)), "")
    prefix = suffix[: len(suffix) - len(unit)].strip()
    prefix = "meg" if prefix == "M" else prefix.lower()
    if prefix not in _EXPONENTS:
        raise problem
    # Scaling in the text keeps 4.7n equal to the literal 4.7e-9.
    number = float(f"{digits.replace(',', '.')}e{int(exponent or 0) + _EXPONENTS[prefix]}")
    if digits.strip("+-0.,") and not _SMALLEST < abs(number) < _LARGEST:
        raise InputError(f"{quote(value)} is too large or too small. Write it like {example}.")
    return number, unit


def parse_number(value: object, units: tuple[str, ...] = (), example: str = "2.5") -> float:
    """Read a number with an optional SI prefix and one of the lower-case `units`."""
    return _scan(value, units, example)[0]


def positive(number: float, shown: object) -> float:
    """Return the number, or refuse it if it is not above zero."""
    if number <= 0:
        raise InputError(f"{quote(shown)} must be greater than zero.")
    return number


def parse_part_value(value: object, kind: str) -> float:
    """Read a resistance (kind "R") or a capacitance (kind "C"): 4k7, 4R7, 100n, 10µF, 1Meg."""
    if kind == "R":
        return positive(parse_number(value, OHMS, "4k7, 4.7k or 4700"), value)
    return positive(parse_number(value, _FARADS, "100n, 4n7 or 1uF"), value)


def parse_frequency(value: object) -> float:
    """Read a frequency as rad/s. Text must carry its unit; a Python number is rad/s."""
    number, unit = _scan(value, ("hz", *_RADIANS), "1kHz or 5rad/s")
    positive(number, value)
    if not unit and not is_number(value):
        bare = _clean(value)
        raise InputError(
            f"The frequency {quote(value)} needs a unit. Write {bare}rad/s "
            f"({number / TAU:.4g} Hz) or {bare}Hz ({number * TAU:.4g} rad/s)."
        )
    if _clean(value).endswith("mhz"):
        raise InputError(f"{quote(value)} could be millihertz or megahertz. Write mHz or MHz.")
    return number * TAU if unit == "hz" else number


def parse_hertz(value: object) -> float:
    """Read a frequency as `parse_frequency` does, and return it in hertz."""
    return parse_frequency(value) / TAU


def parse_rate(text: str, units: tuple[str, ...], example: str) -> tuple[float, str]:
    """Read 13V/us as so many a second, and return which of the `units` it counts."""
    amount, _, time = text.partition("/")
    seconds = _SLEW_TIMES.get(_clean(time).lower())
    if seconds is None:
        raise InputError(f"The slew rate {quote(text)} needs its unit. Write it like {example}.")
    number, unit = _scan(amount, units, example)
    return number / seconds, unit


def parse_slew_rate(text: str) -> float:
    """Read 13V/us as volts per second."""
    return parse_rate(text, ("v",), "13V/us")[0]


def parse_noise_density(text: str) -> float:
    """Read 18nV, 18nV/rtHz or 18nV/√Hz as volts per root hertz."""
    return parse_number(re.sub(r"(?i)/(rt|√|sqrt)\(?hz\)?$", "", text), ("v",), "18nV")


def parse_time(value: object) -> float:
    """Read a time as seconds: 0.1, 100ms, 2 s."""
    if _clean(value).endswith(("MS", "Ms", "M")):
        raise InputError(f"{quote(value)} reads as megaseconds. Write ms for milliseconds.")
    return positive(parse_number(value, _SECONDS, "0.1, 100ms or 2s"), value)


def parse_gain(value: object) -> float:
    """Read a gain as a ratio: 100 or 40dB."""
    number, unit = _scan(value, ("db", "v/v"), "100 or 40dB")
    if unit != "db":
        return number
    if abs(number) > _MOST_DB:
        raise InputError(f"{quote(value)} is beyond ±{_MOST_DB} dB. Write a ratio without dB.")
    return float(10 ** (number / 20))


def parse_fraction(value: object) -> float:
    """Read 2% or 0.02 as a fraction. A Python number is always a fraction.

    Bare text from 1 up can only be a percentage, and below 0.1 a fraction; between them it
    could be either, and is refused.
    """
    number, unit = _scan(value, ("%",), "2%")
    if unit or (number >= 1 and not is_number(value)):
        number /= 100
    elif number >= 0.1 and not is_number(value):
        raise InputError(f"{quote(value)} is ambiguous. Write {number:g}% or {number * 100:g}%.")
    if not 0 <= number <= 1:
        raise InputError(f"{quote(value)} is outside 0% to 100%. Write it like '2%'.")
    return number


def split_range(value: object, example: str) -> tuple[object, object]:
    """Return the two ends of `low..high`, or of a Python pair."""
    ends = list(value) if isinstance(value, tuple | list) else re.split(r"\.\.\.?|…", str(value))
    if len(ends) != 2:
        raise InputError(f"Cannot read the range {quote(value)}. Write it like {example}.")
    return ends[0], ends[1]


def _engineering(value: float, digits: int) -> tuple[str, str]:
    if not _SMALLEST < abs(value) < _LARGEST:
        return f"{value:g}".replace("inf", "∞"), ""
    rounded = float(f"{value:.{digits - 1}e}")
    exponent = 3 * math.floor(math.log10(abs(rounded)) / 3 + 1e-12)
    if exponent not in _PREFIXES:
        return f"{rounded:.{digits}g}", ""
    return f"{rounded / 10.0**exponent:.{max(digits, 3)}g}", _PREFIXES[exponent]


def format_si(value: float, unit: str = "", digits: int = 3) -> str:
    """Write 4700 as "4.7 kΩ" (with a unit) or "4.7k" (without)."""
    mantissa, prefix = _engineering(value, digits)
    return f"{mantissa} {prefix}{unit}" if unit else mantissa + prefix


def format_number(value: float, unit: str = "", digits: int = 3) -> str:
    """Write a figure without an exponent where that is short, and infinity as a word."""
    if math.isinf(value):
        return "infinite"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 6)}g}{unit}"


def format_seconds(value: float, digits: int = 3) -> str:
    """Write a time, with a prefix only below a tenth of a second."""
    return format_si(value, "s", digits) if value < 0.1 else format_number(value, " s", digits)


def format_poles(poles: Iterable[complex], digits: int = 3) -> str:
    """Write poles, with each complex pair once: "-4 ± 5.3j, -20"."""
    upper = dict.fromkeys(complex(pole.real, abs(pole.imag)) for pole in poles)
    texts = (
        format_number(pole.real, "", digits)
        + (f" ± {format_number(pole.imag, 'j', digits)}" if pole.imag else "")
        for pole in upper
    )
    return ", ".join(texts) or ABSENT


def format_gain_ranges(ranges: Iterable[tuple[float, float]]) -> str:
    """Write open ranges of a factor k on a gain: "0 < k < 2 or k > 30"."""
    texts = [
        f"k > {format_number(low)}"
        if math.isinf(high)
        else f"{format_number(low)} < k < {format_number(high)}"
        for low, high in ranges
    ]
    return " or ".join(texts) or "none"


def format_part_value(value: float, kind: str) -> str:
    """Write a part's value with enough digits for a measured one, or a diode's voltage."""
    if kind == "D":
        return format_si(value, "V")
    return format_si(value, "Ω" if kind == "R" else "F", digits=5)


def format_frequency(omega: float) -> str:
    """Write an angular frequency in both units: "5 rad/s (0.796 Hz)"."""
    radians = format_radians(omega)
    return radians if math.isinf(omega) else f"{radians} ({format_hz(omega / TAU)})"


def format_radians(omega: float) -> str:
    """Write an angular frequency in rad/s alone."""
    if math.isinf(omega):
        return "infinite"
    return f"{omega:.4g} rad/s" if 1e-3 <= omega < 1e4 else format_si(omega, "rad/s", 4)


def format_hz(hz: float) -> str:
    """Write a frequency in hertz, keeping slow ones free of the easily misread mHz."""
    return f"{hz:.3g} Hz" if hz < 1 else format_si(hz, "Hz")


def format_percent(fraction: float) -> str:
    """Write a fraction as a percentage: 2%, 0.54%, 12.3%."""
    percent = 100 * fraction
    if not math.isfinite(percent):
        return "unbounded"
    decimals = 0 if abs(percent) >= 100 else 1 if abs(percent) >= 10 else 2
    return f"{round(percent, decimals if abs(percent) >= 0.1 else 3):g}%"


def format_yield(share: float) -> str:
    """Write a yield rounded down, so that a miss never reads as 100%."""
    return f"{math.floor(share * 1000 + 1e-9) / 10:g}%"


def format_duration(seconds: float) -> str:
    """Write a time that may run to minutes, hours or days."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return format_si(seconds, "s")
