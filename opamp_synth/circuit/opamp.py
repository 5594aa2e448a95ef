"""An op-amp's figures and its package."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Pins:
    """The pin numbers of one amplifier in a package."""

    plus: int
    minus: int
    out: int


@dataclass(frozen=True)
class Package:
    """A package, such as DIP-8, with its amplifiers in the order A, B, C, D."""

    name: str
    units: tuple[Pins, ...]
    positive_pin: int
    negative_pin: int


DUAL_DIP8 = Package("DIP-8", (Pins(3, 2, 1), Pins(5, 6, 7)), positive_pin=8, negative_pin=4)


@dataclass(frozen=True)
class OpAmp:
    """An op-amp's figures, in SI units. The defaults are ideal."""

    name: str
    package: Package = DUAL_DIP8
    gain: float = math.inf
    gbw_hz: float = math.inf


IDEAL = OpAmp("ideal")
