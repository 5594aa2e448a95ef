"""A converter controller's own error amplifier, and the divider that sets the output voltage.

Its devices are for small signals: the reference is ground, and every voltage is a change from
the operating point. Where COMP rests depends on the power stage, of which only the plant is known.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from opamp_synth.circuit.netlist import GROUND, Amplifier, Netlist, Part, Source
from opamp_synth.circuit.opamp import OpAmp
from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_EXPRESSION_LENGTH
from opamp_synth.records import dataclass
from opamp_synth.units import (
    TAU,
    format_si,
    is_number,
    parse_gain,
    parse_hertz,
    parse_number,
    parse_part_value,
    quote,
    split_assignments,
)

IC_REF = "IC"
# The subcircuit that stands for it on an exported sheet.
IC_MODEL = "controller"
FEEDBACK_NODE = "fb"
# How far nominal parts may set the output from what was asked: half of a usual reference's own 1%.
VOUT_LIMIT = 0.005
# A pin and its pads have a few picofarads of their own, so a smaller capacitor is doubtful.
LEAST_FARADS = 10e-12

_EXAMPLES = {
    "opamp": "opamp(gbw=11MHz, gain=95dB, vref=0.6)",
    "ota": "ota(gm=100uS, ro=8M, vref=0.8)",
}


@dataclass(frozen=True)
class Ic:
    """The amplifier, in SI units. Its + input is at `vref`, inside the IC.

    An "opamp" drives COMP with A(s) times its input, where 1/A(s) = 1/gain + s/2π·gbw. An "ota"
    drives a current of `gm` times its input into COMP, which has `ro` and `co` to ground.
    """

    kind: str
    vref: float
    gain: float = math.inf
    gbw_hz: float = math.inf
    gm: float = 0.0
    ro: float = math.inf
    co: float = 0.0
    vout: float | None = None
    """The voltage that the divider should set, if that is known."""
    minus: str = FEEDBACK_NODE
    out: str = "out"
    """The nodes at the FB and COMP pins."""

    @property
    def is_ota(self) -> bool:
        """Whether it is a transconductance amplifier."""
        return self.kind == "ota"

    @property
    def division(self) -> float:
        """By how much the divider should divide: vout/vref, or 1 if that is not known."""
        return (self.vout or self.vref) / self.vref

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that `varied` takes."""
        return tuple(_PARAMETERS[self.kind])

    def varied(self, **parameters: object) -> "Ic":
        """Return the same with other parameters, named and written as users do: gm="120uS".

        The same divider sets an output in proportion to the reference, so `vout` follows `vref`.
        """
        changed = _with_parameters(self, parameters)
        return replace(changed, vout=self.vout and self.vout * changed.vref / self.vref)

    @property
    def figures(self) -> tuple[str, ...]:
        """Its parameters as text, but for the reference and those that are ideal."""
        texts = (
            ("gbw", self.gbw_hz, format_si(self.gbw_hz, "Hz", 4)),
            ("gain", self.gain, f"{20 * math.log10(self.gain):.4g} dB"),
            ("gm", self.gm, format_si(self.gm, "S", 4)),
            ("ro", self.ro, format_si(self.ro, "Ω", 4)),
            ("co", self.co, format_si(self.co, "F", 4)),
        )
        return tuple(f"{name} {text}" for name, value, text in texts if 0 < value < math.inf)

    @property
    def description(self) -> str:
        """What it is, for a user to check against the data sheet."""
        kind = "transconductance amplifier" if self.is_ota else "voltage amplifier"
        figures = ", ".join(self.figures or ["ideal"])
        return f"{kind} ({figures}, vref {format_si(self.vref, 'V', 4)})"

    @property
    def opamp(self) -> OpAmp:
        """A voltage amplifier's model, with no limits; an ideal one for the other kind."""
        return OpAmp(IC_REF, gain=self.gain, gbw_hz=self.gbw_hz)

    def devices(self, plus: str = GROUND) -> Netlist:
        """Return the amplifier, with its + input at a node."""
        if not self.is_ota:
            return Netlist(amplifiers=(Amplifier(IC_REF, plus, self.minus, self.out, self.opamp),))
        controls = {self.minus: self.gm} | ({} if plus == GROUND else {plus: -self.gm})
        span = self.out, GROUND
        own = (("R", self.ro), ("C", self.co))
        return Netlist(
            tuple(
                Part(f"{IC_REF}.{kind}o", value, span, kind, role="model")
                for kind, value in own
                if 0 < value < math.inf
            ),
            sources=(Source(f"{IC_REF}.gm", span, 0.0, False, controls, role="model"),),
        )

    def to_dict(self) -> dict[str, object]:
        """Return the JSON form, in which an ideal figure is null."""
        names = ("gm", "ro", *["co"] * bool(self.co)) if self.is_ota else ("gain", "gbw_hz")
        figures = {n: v if math.isfinite(v := getattr(self, n)) else None for n in names}
        ends = {"minus": self.minus, "out": self.out}
        return {"kind": self.kind, **ends, "vref": self.vref, **figures}


class _Parameter(NamedTuple):
    """Outside `low` to `high` it is most likely a slip of the unit."""

    read: Callable[[object], float]
    low: float
    high: float
    span: str


def _hertz(value: object) -> float:
    return parse_number(value) if is_number(value) else parse_hertz(value)


_VREF = _Parameter(partial(parse_number, units=("v",), example="0.8V"), 0.01, 100, "10mV to 100V")
_GAIN = _Parameter(parse_gain, 100, 1e12, "40dB to 240dB")
_GBW = _Parameter(_hertz, 1e3, 1e10, "1kHz to 10GHz")
_siemens = partial(parse_number, units=("a/v", "mhos", "mho", "s"), example="100uS or 100uA/V")
_PARAMETERS = {
    "opamp": {"gbw": _GBW, "gain": _GAIN, "vref": _VREF},
    "ota": {
        "gm": _Parameter(_siemens, 1e-7, 1, "100nS to 1S"),
        "ro": _Parameter(partial(parse_part_value, kind="R"), 1e3, 1e12, "1k to 1000G"),
        "co": _Parameter(partial(parse_part_value, kind="C"), 1e-14, 1e-8, "0.01pF to 10nF"),
        "gain": _GAIN,
        "gbw": _GBW,
        "vref": _VREF,
    },
}
# Data sheets give an OTA's output as ro and co, or else as its gain and bandwidth.
_SAME_THING = (("ro", "gain"), ("co", "gbw"))


def read_ic(value: object) -> Ic:
    """Read `ota(gm=100uS, vref=0.8)`, or a mapping like the JSON form."""
    if isinstance(value, Ic):
        return value
    kind, parameters = _from_mapping(value) if isinstance(value, Mapping) else _from_text(value)
    if kind not in _PARAMETERS:
        raise _unreadable(value)
    for needed in ("gm", "vref")[kind != "ota" :]:
        if needed not in parameters:
            raise InputError(f"The {kind} needs {needed}. Write it like {_EXAMPLES[kind]}.")
    return _with_parameters(Ic(kind, math.nan), parameters)


def _unreadable(value: object) -> InputError:
    return InputError(f"Cannot read {quote(value)}. Write {' or '.join(_EXAMPLES.values())}.")


def _from_mapping(table: Mapping[str, object]) -> tuple[str, dict[str, object]]:
    if (table.get("minus", FEEDBACK_NODE), table.get("out", "out")) != (FEEDBACK_NODE, "out"):
        raise InputError(f"The amplifier runs from node {FEEDBACK_NODE} to node out. Keep those.")
    given = {name: value for name, value in table.items() if value is not None}
    names = (name for name in given if name not in ("kind", "minus", "out"))
    return str(table.get("kind")), {str(name).removesuffix("_hz"): given[name] for name in names}


def _from_text(value: object) -> tuple[str, dict[str, object]]:
    call = re.fullmatch(r"([\w-]+)\s*\(([^()]*)\)", str(value)[:MAX_EXPRESSION_LENGTH].strip())
    if not call or (pairs := split_assignments(call[2])) is None:
        raise _unreadable(value)
    names = [name.lower() for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{quote(twice[0])} is given twice. Give it once.")
    return re.sub(r"[-_]", "", call[1].lower()), {name.lower(): text for name, text in pairs}


def _with_parameters(ic: Ic, given: Mapping[str, object]) -> Ic:
    known, numbers = _PARAMETERS[ic.kind], {}
    for name, value in given.items():
        if name not in known:
            raise InputError(
                f"The {ic.kind} has no {quote(name)}. It takes {', '.join(known)}, like "
                f"{_EXAMPLES[ic.kind]}."
            )
        numbers[name] = known[name].read(value)
        if not known[name].low <= numbers[name] <= known[name].high:
            raise InputError(
                f"{name}={quote(value)} is outside {known[name].span}. Check its prefix and unit."
            )
    for first, second in _SAME_THING:
        if {first, second} <= numbers.keys():
            raise InputError(f"With gm, {first} and {second} say the same thing. Keep one.")
    gm = numbers.get("gm", ic.gm)
    if ic.is_ota and "gain" in numbers:
        numbers["ro"] = numbers.pop("gain") / gm
    if ic.is_ota and "gbw" in numbers:
        numbers["co"] = gm / (TAU * numbers.pop("gbw"))
    if "gbw" in numbers:
        numbers["gbw_hz"] = numbers.pop("gbw")
    return replace(ic, **numbers)  # type: ignore[arg-type]
