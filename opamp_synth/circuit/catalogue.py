"""Find an op-amp: the ideal one, a part from opamps.toml, or the user's own figures."""

import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from opamp_synth.circuit.opamp import DUAL_DIP8, IDEAL, QUAD_DIP14, SINGLE_DIP8, OpAmp
from opamp_synth.circuit.supply import Supply
from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_EXPRESSION_LENGTH
from opamp_synth.units import TAU, parse_frequency, parse_gain, parse_number, quote

# Cheap, through-hole and in every lab first; then faster, then more precise.
_AUTO_ORDER = ("TL072", "MCP6002", "LM358", "OPA2134", "NE5532", "OP07", "OP27", "OPA2192")
_PINOUTS = {1: SINGLE_DIP8, 2: DUAL_DIP8, 4: QUAD_DIP14}
_EXAMPLE = "gbw=30MHz,gain=80dB"


@cache
def _families() -> list[dict[str, Any]]:
    text = Path(__file__).with_name("opamps.toml").read_text(encoding="utf-8")
    return list(tomllib.loads(text)["family"])


@cache
def catalogue() -> Mapping[str, OpAmp]:
    """Return every part, by name."""
    parts = {}
    for family in _families():
        figures = family["figures"] | family["assumed"]
        figures["gain"] = 10 ** (figures.pop("gain_db") / 20)
        for name, (package, units) in family["parts"].items():
            parts[name] = OpAmp(
                name,
                replace(_PINOUTS[units], name=package),
                source=family["source"],
                assumed=tuple(family["assumed"]),
                **figures,
            )
    return MappingProxyType(parts)


def auto_choices(supply: Supply) -> tuple[OpAmp, ...]:
    """Return the common parts that run on this supply, in the order to try them."""
    parts = (catalogue()[name] for name in _AUTO_ORDER)
    if choices := tuple(part for part in parts if not part.supply_problem(supply)):
        return choices
    raise InputError(
        f"No op-amp in the catalogue runs on {supply}. Use a --supply of 1.8 V to 36 V between "
        f"the rails, or give your part's figures, like --opamp {_EXAMPLE}."
    )


def find_opamp(text: str) -> OpAmp:
    """Read `ideal`, a part's name, figures, or a name with changes: `TL072,offset=10mV`."""
    words = re.sub(r"\s*=\s*", "=", " ".join(text[:MAX_EXPRESSION_LENGTH].split()))
    first, *rest = re.split(r"[,; ]+(?=[A-Za-z]\w*=)", words.strip(",; "))
    if "=" in first:
        return _with_figures(replace(IDEAL, name=""), [first, *rest])
    return _with_figures(_named(first), rest) if rest else _named(first)


def _named(text: str) -> OpAmp:
    name = re.sub(r"[ -]", "", text).upper()
    for family in _families():
        name = family.get("aliases", {}).get(name, name)
    if name == "IDEAL":
        return IDEAL
    if name in catalogue():
        return catalogue()[name]
    # A suffix can mean another die (LM358B, TL072H), so it is pointed out and never dropped.
    stem = next((known for known in catalogue() if name.startswith(known)), None)
    hint = f" Did you mean {stem}?" if stem else ""
    raise InputError(
        f"The op-amp {quote(text)} is not in the catalogue.{hint} Choose auto, ideal or one of "
        f"{', '.join(sorted(catalogue()))}; or give figures like {_EXAMPLE}, or a model file."
    )


def _hertz(text: str) -> float:
    return parse_frequency(text) / TAU


def _slew(text: str) -> float:
    volts, _, time = text.partition("/")
    seconds = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}
    if time.strip().lower() not in seconds:
        raise InputError(f"The slew rate {quote(text)} needs its unit. Write it like 13V/us.")
    return parse_number(volts, ("v",), "13V/us") / seconds[time.strip().lower()]


def _density(text: str) -> float:
    return parse_number(re.sub(r"(?i)/(rt|√|sqrt)\(?hz\)?$", "", text), ("v",), "18nV")


class _Figure(NamedTuple):
    fields: tuple[str, ...]
    read: Callable[[str], float]
    low: float
    high: float
    span: str


_volts = partial(parse_number, units=("v",), example="3mV")
_amps = partial(parse_number, units=("a",), example="20mA or 80nA")
_ohms = partial(parse_number, units=("ohms", "ohm", "ω"), example="75ohm")
_FIGURES = {
    "gbw": _Figure(("gbw_hz",), _hertz, 99.9, 1.001e12, "100Hz to 1000GHz"),
    "gain": _Figure(("gain",), parse_gain, 199, 1e12, "46dB to 240dB"),
    "pole2": _Figure(("second_pole_hz",), _hertz, 99.9, 1.001e13, "100Hz to 10000GHz"),
    "rout": _Figure(("output_ohms",), _ohms, 0, 1e5, "0 to 100k"),
    "slew": _Figure(("slew",), _slew, 100, 1e11, "0.1V/ms to 100V/ns"),
    "headroom": _Figure(("headroom_high", "headroom_low"), _volts, 0, 100, "0V to 100V"),
    "current": _Figure(("current_limit",), _amps, 1e-6, 10, "1uA to 10A"),
    "offset": _Figure(("offset",), _volts, -0.1, 0.1, "-100mV to 100mV"),
    "bias": _Figure(("bias",), _amps, -1e-3, 1e-3, "-1mA to 1mA"),
    "noise": _Figure(("noise",), _density, 0, 1e-5, "0 to 10uV"),
}


def _with_figures(base: OpAmp, items: list[str]) -> OpAmp:
    changes: dict[str, Any] = {}
    for item in items:
        key, _, value = item.partition("=")
        if (figure := _FIGURES.get(key.lower())) is None:
            raise InputError(
                f"{quote(key)} is not an op-amp figure. Use {', '.join(_FIGURES)}, like {_EXAMPLE}."
            )
        if figure.fields[0] in changes:
            raise InputError(f"The op-amp figure {key} is given twice. Give it once.")
        number = figure.read(value)
        if not figure.low <= number <= figure.high:
            raise InputError(
                f"The op-amp figure {quote(item)} is outside {figure.span}. Check its unit."
            )
        changes |= dict.fromkeys(figure.fields, number)
    opamp = replace(
        base,
        name=",".join(filter(None, [base.name, *items])).replace(" ", ""),
        source=f"{base.source}, with your changes" if base.source else "your own figures",
        assumed=tuple(name for name in base.assumed if name not in changes),
        **changes,
    )
    return _completed(opamp, changes)


def _completed(opamp: OpAmp, given: Mapping[str, float]) -> OpAmp:
    """Settle the figures that only have a meaning together."""
    if opamp.gbw_hz == IDEAL.gbw_hz and given.keys() & {"slew", "second_pole_hz"}:
        raise InputError("An op-amp with slew or pole2 also needs gbw. Add it, like gbw=3MHz.")
    if "gbw_hz" in given and "second_pole_hz" in opamp.assumed:
        opamp = replace(opamp, second_pole_hz=2 * opamp.gbw_hz)
    if "current_limit" in given and not opamp.output_ohms:
        # The model senses its current in the output resistance.
        opamp = replace(opamp, output_ohms=1.0, assumed=(*opamp.assumed, "output_ohms"))
    return opamp
