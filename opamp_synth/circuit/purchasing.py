"""What to ask for besides a part's value: its construction, grade and rating."""

from typing import Literal

from opamp_synth.circuit.supply import Supply

Mount = Literal["tht", "smd"]
"""Through-hole or surface-mount."""
MOUNTS: tuple[Mount, ...] = ("tht", "smd")

NORMAL_SIGMAS = 3
"""Where parts scatter normally, their tolerance is this many standard deviations."""

# The common grades of parts whose exact values do not matter.
BYPASS_TOLERANCE = 0.2
ZENER_TOLERANCE = 0.05
ZENER_WATTS = 0.5

# What the resistors that we name may take, by mount: an 0805 chip, and a quarter-watt axial part.
RESISTOR_RATINGS: dict[Mount, tuple[float, float]] = {"smd": (150.0, 0.125), "tht": (250.0, 0.25)}
"""In volts and watts."""

_RATED_VOLTS = (10, 16, 25, 35, 50, 63, 100, 160, 250, 400, 630, 1000, 1600)
# The usual derating: a part works at two thirds of its rating at most.
_VOLTAGE_MARGIN = 1.5
# Above these, through-hole parts of each kind get bulky, dear or scarce.
LARGEST_LEADED_C0G = 4.7e-9
LARGEST_FILM = 10e-6
# In size 1206. Larger chip capacitors are X7R, whose usual grade is 10%.
LARGEST_CHIP_C0G = 220e-9
X7R_TOLERANCE = 0.1
# From here up a catalogue offers mostly polarised parts.
ELECTROLYTIC_FROM = 1e-6
# Each grade, and the values that it is made in. Resistors: metal film, then thin film.
# Capacitors: polyester film, polypropylene foil where C0G's 1% has run out, then C0G.
_GRADES = {
    "R": ((0.01, 1, 10e6), (0.001, 10, 1e6)),
    "C": ((0.05, 10e-12, LARGEST_FILM), (0.025, 1.1e-9, 10e-9), (0.01, 10e-12, 1e-9)),
}


def grades(kind: str, value: float) -> tuple[float, ...]:
    """Return the tolerances, of 5% or better, in which ordinary ranges make this value."""
    return tuple(
        grade for grade, low, high in _GRADES.get(kind, ()) if low <= value <= high * (1 + 1e-9)
    )


def rated_volts(supply: Supply) -> int:
    """Return the lowest standard rating for a capacitor that may see either rail."""
    peak = max(supply.high, -supply.low)
    return next(volts for volts in _RATED_VOLTS if volts >= derated(peak))


def derated(stress: float) -> float:
    """Return the least rating for a part that works at so many volts or watts."""
    return _VOLTAGE_MARGIN * stress


def is_beyond_c0g(kind: str, value: float) -> bool:
    """Tell whether a part is a capacitor too large for a C0G chip."""
    return kind == "C" and value > LARGEST_CHIP_C0G * (1 + 1e-9)
