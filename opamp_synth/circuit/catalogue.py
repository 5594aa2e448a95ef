"""Find an op-amp: the ideal one, a part from opamps.toml, or the user's own figures."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import tomli

from opamp_synth.circuit.opamp import DUAL_DIP8, IDEAL, QUAD_DIP14, SINGLE_DIP8, OpAmp
from opamp_synth.circuit.supply import Supply
from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_EXPRESSION_LENGTH
from opamp_synth.messages import flag
from opamp_synth.units import (
    OHMS,
    parse_gain,
    parse_hertz,
    parse_noise_density,
    parse_number,
    parse_slew_rate,
    quote,
)

# Cheap, through-hole and in every lab first; then faster, then more precise, then surface-mount.
_EVERYDAY = (
    *("TL072", "MCP6002", "LM358", "OPA2134", "NE5532", "MCP6022", "OP07", "OP27", "OPA2340"),
    *("OPA2192", "OPA2388", "OPA2333"),
)
# Common parts of up to 60 MHz, which need more care in layout.
_QUICK = ("LM4562", "OPA2350", "OPA2365", "OPA2320")
_LAST_RESORTS = ("LM6172", "AD8066")
_PINOUTS = {1: SINGLE_DIP8, 2: DUAL_DIP8, 4: QUAD_DIP14}
_HEADING = "\n[[family]]\n"
_EXAMPLE = "gbw=30MHz,gain=80dB"
# Twice the gain-bandwidth gives a follower about 65° of phase margin, as most parts have.
SECOND_POLE_RATIO = 2
# The model senses its current in the output resistance, so a current limit needs a little.
_SENSING_OHMS = 1.0


@cache
def _entries() -> list[str]:
    """Return each family's text. Most builds need one, and parsing them all would be felt."""
    text = Path(__file__).with_name("opamps.toml").read_text(encoding="utf-8")
    return [_HEADING + entry for entry in text.split(_HEADING)[1:]]


@cache
def _family(entry: str) -> tuple[dict[str, OpAmp], dict[str, str]]:
    """Return a family's parts by name, and its aliases."""
    (family,) = tomli.loads(entry)["family"]
    figures = family["figures"] | family["assumed"]
    figures["gain"] = 10 ** (figures.pop("gain_db") / 20)
    parts = {
        name: OpAmp(
            name,
            replace(_PINOUTS[units], name=package),
            source=family["source"],
            assumed=tuple(family["assumed"]),
            maker=family["maker"],
            order_codes=tuple((key, name + end) for key, end in family["suffixes"].items()),
            **figures,
        )
        for name, (package, units) in family["parts"].items()
    }
    return parts, family.get("aliases", {})


@cache
def catalogue() -> Mapping[str, OpAmp]:
    """Return every part, by name."""
    return MappingProxyType({n: p for entry in _entries() for n, p in _family(entry)[0].items()})


class Choices(Iterable[OpAmp]):
    """Those of the named parts that run on a supply. Each is read only when its turn comes."""

    def __init__(self, names: tuple[str, ...], supply: Supply) -> None:
        self._names, self._supply = names, supply

    def __iter__(self) -> Iterator[OpAmp]:
        parts = filter(None, map(_by_name_or_alias, self._names))
        return (part for part in parts if not part.supply_problem(self._supply))

    def __bool__(self) -> bool:
        return any(self)


def auto_choices(supply: Supply) -> Choices:
    """Return the everyday parts that run on this supply, in the order to try them."""
    if choices := Choices(_EVERYDAY, supply):
        return choices
    raise InputError(
        f"No op-amp in the catalogue runs on {supply}. Use a {flag('supply')} of 1.8 V to 36 V "
        f"between the rails, or give your part's figures, like {flag('opamp')} {_EXAMPLE}."
    )


def quick_choices(supply: Supply) -> Choices:
    """Return the common parts of up to 60 MHz, for where the everyday ones are too slow."""
    return Choices(_QUICK, supply)


def last_resorts(supply: Supply) -> Choices:
    """Return the parts of over 60 MHz, for where no circuit works with a common one."""
    return Choices(_LAST_RESORTS, supply)


def find_opamp(text: str) -> OpAmp:
    """Read `ideal`, a part's name, figures, or a name with changes: `TL072,offset=10mV`."""
    words = re.sub(r"\s*=\s*", "=", " ".join(text[:MAX_EXPRESSION_LENGTH].split()))
    first, *rest = re.split(r"[,; ]+(?=[A-Za-z]\w*=)", words.strip(",; "))
    if "=" in first:
        return _with_figures(replace(IDEAL, name=""), [first, *rest])
    return _with_figures(_named(first), rest) if rest else _named(first)


def part_named_like(name: str, as_stand_in: bool = False) -> OpAmp | None:
    """Return the part that a model is named for: the TL072 for TL072/301/TI.

    A stand-in for a missing model need only be alike, so `as_stand_in` also takes an alias such as
    uA741, `ideal`, and the opamp_TL072 of our own decks.
    """
    name = name.upper().removeprefix("OPAMP_") if as_stand_in else name.upper()
    stem = re.split(r"[^A-Z0-9]", name)[0]
    return _by_name_or_alias(stem) if as_stand_in else catalogue().get(stem)


def _by_name_or_alias(name: str) -> OpAmp | None:
    for parts, aliases in (_family(entry) for entry in _entries() if name in entry):
        if part := parts.get(aliases.get(name, name)):
            return part
    return IDEAL if name == "IDEAL" else None


def _named(text: str) -> OpAmp:
    name = re.sub(r"[ -]", "", text).upper()
    if part := _by_name_or_alias(name):
        return part
    # A suffix can mean another die (LM358B, TL072H), so it is pointed out and never dropped.
    stem = next((known for known in catalogue() if name.startswith(known)), None)
    hint = f" Did you mean {stem}?" if stem else ""
    raise InputError(
        f"The op-amp {quote(text)} is not in the catalogue.{hint} Choose auto, ideal or one of "
        f"{', '.join(sorted(catalogue()))}; or give figures like {_EXAMPLE}, or a model file."
    )


class _Figure(NamedTuple):
    """One of the user's figures. Outside `low` to `high` it is most likely a slip of the unit."""

    fields: tuple[str, ...]
    read: Callable[[str], float]
    low: float
    high: float
    span: str


_volts = partial(parse_number, units=("v",), example="3mV")
_amps = partial(parse_number, units=("a",), example="20mA or 80nA")
_ohms = partial(parse_number, units=OHMS, example="75ohm")
_FIGURES = {
    "gbw": _Figure(("gbw_hz",), parse_hertz, 99.9, 1.001e12, "100Hz to 1000GHz"),
    "gain": _Figure(("gain",), parse_gain, 199, 1e12, "46dB to 240dB"),
    "pole2": _Figure(("second_pole_hz",), parse_hertz, 99.9, 1.001e13, "100Hz to 10000GHz"),
    "rout": _Figure(("output_ohms",), _ohms, 0, 1e5, "0 to 100k"),
    "slew": _Figure(("slew",), parse_slew_rate, 100, 1e11, "0.1V/ms to 100V/ns"),
    "headroom": _Figure(("headroom_high", "headroom_low"), _volts, 0, 100, "0V to 100V"),
    "current": _Figure(("current_limit",), _amps, 1e-6, 10, "1uA to 10A"),
    "offset": _Figure(("offset",), _volts, -0.1, 0.1, "-100mV to 100mV"),
    "bias": _Figure(("bias",), _amps, -1e-3, 1e-3, "-1mA to 1mA"),
    "noise": _Figure(("noise",), parse_noise_density, 0, 1e-5, "0 to 10uV"),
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
        opamp = replace(opamp, second_pole_hz=SECOND_POLE_RATIO * opamp.gbw_hz)
    if "current_limit" in given and not opamp.output_ohms:
        opamp = replace(opamp, output_ohms=_SENSING_OHMS, assumed=(*opamp.assumed, "output_ohms"))
    return opamp
