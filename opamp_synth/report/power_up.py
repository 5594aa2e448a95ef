"""The first power-up's tables, and the blank sheet for the measurements that follow it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from opamp_synth.checks.power_up import GENERATOR_OFFSET, PowerUp, power_up
from opamp_synth.report.spreadsheet import Cell, csv_bytes
from opamp_synth.report.wiring import package_pins
from opamp_synth.results import Design
from opamp_synth.topologies.board import Board
from opamp_synth.units import format_hz, format_part_value, format_si

SHEET = "measurement_blank.csv"

# A bench meter's last digit.
_LEAST_VOLTS = 1e-3


@dataclass(frozen=True)
class Checklist:
    """What a board should show, as the report's template needs it."""

    board: Board
    expected: PowerUp
    sheet_name = SHEET
    generator_offset = format_si(GENERATOR_OFFSET, "V")

    @property
    def hold(self) -> str:
        """The resistor to fit across each integrator, as an option's value; empty if none."""
        return format_si(self.expected.hold_ohms) if self.expected.hold_ohms else ""

    @staticmethod
    def ohms(value: float) -> str:
        """Write a resistance."""
        return format_part_value(value, "R")

    def pin_rows(self) -> list[list[str]]:
        """Return a header, and for each pin its number, job and voltage in each package."""
        packages = package_pins(self.board)
        rows = [["Pin", "Function", *packages]]
        for number, (function, _) in packages["U1"].items():
            volts = (self._volts(pins[number][1]) for pins in packages.values())
            rows.append([str(number), function.removeprefix("U1").strip(), *volts])
        return rows

    def _volts(self, node: str) -> str:
        if not node:
            return "open"
        if spare := next((amp for amp in self.board.spares if amp.out == node), None):
            volts = self.expected.volts[spare.plus]
            offset = self.expected.offsets[spare.plus] + abs(spare.figures.offset)
        else:
            volts, offset = self.expected.volts[node], self.expected.offsets[node]
        shown = f"{round(volts, 2) + 0.0:g} V".replace("-", "−")
        return f"{shown} ± {format_si(offset, 'V', 2)}" if offset >= _LEAST_VOLTS else shown

    def sine_rows(self) -> Iterator[tuple[str, ...]]:
        """Yield each checkpoint's frequency, input, output, phase, and the phase as a time."""
        for reading in self.expected.checkpoints:
            degrees = round(reading.phase_deg)
            seconds = format_si(abs(reading.phase_deg) / 360 / reading.hz, "s")
            yield (
                format_hz(reading.hz),
                format_si(reading.input_vpp, "Vpp"),
                f"{format_si(reading.output_vpp, 'Vpp')} ± {math.ceil(100 * reading.gain_spread)}%",
                f"{degrees:+}° ± {math.ceil(reading.phase_spread_deg)}°".replace("-", "−"),
                f"{seconds} {'earlier' if reading.phase_deg > 0 else 'later'}",
            )

    def files(self) -> dict[str, bytes]:
        """Return the sheet: the frequencies and settings, with room for what the scope shows."""
        rows: list[list[Cell]] = [
            ["Frequency (Hz)", "Input (Vpp)", "Output (Vpp)", "Phase (deg)", "Notes"]
        ]
        for reading in self.expected.sweep:
            note = f"set the generator to {format_si(reading.input_vpp, 'Vpp')}"
            note += "" if reading.is_readable else " (leave this row empty if CH2 is lost in noise)"
            rows.append([float(f"{reading.hz:g}"), None, None, None, note])
        return {SHEET: csv_bytes(rows)}


def checklist(design: Design) -> Checklist | None:
    """Return the checklist, unless the circuit cannot be tested on its own."""
    expected = None if design.board.ic else power_up(design)
    return Checklist(design.board, expected) if expected else None
