"""Run every check of a board against its goal."""

from collections.abc import Mapping
from dataclasses import dataclass

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.verify.finding import Finding
from opamp_synth.verify.trace import Trace


@dataclass(frozen=True)
class Verification:
    """What the checks found. The responses are V(out)/V(in) at `omega`, sign included."""

    engine: str
    """Either "ngspice" or "builtin"."""
    opamp: str
    error: float
    ideal_error: float
    omega: Floats
    response: Complexes
    ideal_response: Complexes
    findings: tuple[Finding, ...]
    decks: Mapping[str, str]
    traces: tuple[Trace, ...]
    figures: Mapping[str, object]
    """The checks' numbers, under their JSON keys."""
