"""Write a netlist as a PySpice circuit, alone or on its testbench, and finish it as a deck."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opamp_synth.arrays import Floats
from opamp_synth.circuit.netlist import GROUND, Device, Netlist, Part, Source, current_of
from opamp_synth.circuit.opamp import OpAmp
from opamp_synth.circuit.rails import centre
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import SimulatorError
from opamp_synth.messages import flag
from opamp_synth.spice.model import FAR_RAILS, model_name, model_text
from opamp_synth.spice.rawfile import Plot
from opamp_synth.spice.runner import VENDOR_FLAGS, Job

# The trapezoidal rule rings on an op-amp's fast poles when the time step is long.
TRANSIENT_OPTIONS = ".options method=gear reltol=1e-4 abstol=1e-9 chgtol=1e-13 itl4=40"
# At `ZENER_TEST_AMPS` a Zener diode has its nominal voltage.
ZENER_TEST_AMPS = 5e-3
# ngspice's own default for how far it trusts its estimate of the truncation error.
USUAL_TRTOL = 7
# Time steps, times op-amps, that take about as long as starting ngspice.
_BRIEF_STEPS = 1200

# The default conductance across a diode would load a high-impedance integrator.
SMALL_SIGNAL_OPTIONS = ".options gmin=1e-15"
# With so little, a vendor's CMOS model can find a false operating point.
USUAL_GMIN = ".options gmin=1e-12"
_DC_ONLY = "ac=1e30 noisy=0"

# PySpice warns that a node called `in` cannot be a Python attribute, which we never need.
logging.getLogger("PySpice.Spice.Netlist.Node").addFilter(
    lambda record: "Python keyword" not in record.getMessage()
)


def new_circuit(title: str) -> Any:
    """Return an empty PySpice `Circuit`."""
    from PySpice.Spice.Netlist import Circuit

    return Circuit(_one_line(title))


def element_name(device: Device, letter: str) -> str:
    """Return what follows the letter in a device's SPICE name.

    A user's reference may hold anything, so all but a plain one has its other characters in hex.
    """
    if re.fullmatch(rf"{letter}[A-Za-z0-9]\w*", device.ref, re.ASCII):
        return device.ref[1:]
    spelt = re.sub(r"[^A-Za-z0-9]", lambda other: f"_{ord(other[0]):x}_", device.ref)
    return spelt if letter == "X" and not device.place else f"_{spelt}"


class Writer:
    """Adds devices to a PySpice circuit, and gathers the models that they need."""

    def __init__(self, circuit: Any, rest: Mapping[str, float]) -> None:
        self.circuit, self._rest = circuit, rest
        self._opamps: dict[tuple[OpAmp, float], str] = {}
        self._diodes: dict[str, str] = {}

    def models(self) -> str:
        """Return the definitions of the op-amps and diodes that were added."""
        opamps = (
            model_text(opamp, volts).replace(model_name(opamp), name)
            for (opamp, volts), name in self._opamps.items()
        )
        diodes = (f".model {name} D({text})\n" for text, name in self._diodes.items())
        return "".join([*dict.fromkeys(opamps), *diodes])

    def add(self, netlist: Netlist, probes: Sequence[float] = ()) -> None:
        """Add every device. `probes` puts a source of so many volts before each − input."""
        replaced = {amp.probe for amp in netlist.amplifiers} if probes else set()
        for source in netlist.sources:
            if source.ref not in replaced:
                self._add_source(source, netlist)
        self.add_parts(netlist.parts)
        # A deck of our own that comes back to be checked already has these nodes.
        far_rails = {netlist.unused(node): volts for node, volts in FAR_RAILS.items()}
        for index, amp in enumerate(netlist.amplifiers):
            minus = probed_pin(netlist, index) if probes else amp.minus
            if minus != amp.minus:
                name = probe_name(netlist, index)
                self.circuit.V(name, amp.minus, minus, f"DC {probes[index]:.12g} AC 0")
            if amp.model:
                pins = (amp.plus, minus, *(amp.rails or far_rails), amp.out)
                name = self._opamp_name(amp.model, centre(amp, self._rest))
                self.circuit.X(element_name(amp, "X"), name, *pins)
        if any(amp.model and not amp.rails for amp in netlist.amplifiers):
            for node, volts in far_rails.items():
                self.circuit.V(node, node, GROUND, volts)

    def add_parts(self, parts: Iterable[Part], extra: str = "") -> None:
        """Add two-terminal parts."""
        for part in parts:
            name, add = element_name(part, part.kind), getattr(self.circuit, part.kind)
            if part.kind == "D":
                add(name, *part.nodes, model=self._diode_name(part))
            else:
                is_silent = part.role == "model" and part.kind == "R"
                # Plain numbers only: to SPICE, 1M is a milliohm.
                add(
                    name,
                    *part.nodes,
                    f"{part.value:.12g}",
                    raw_spice=extra or "noisy=0" * is_silent,
                )

    def add_current(self, name: str, nodes: tuple[str, str], amperes: float) -> None:
        """Add a steady current from the first node to the second, unless it is zero."""
        if amperes:
            self.circuit.I(name, *nodes, f"DC {amperes:.12g}")

    def _add_source(self, source: Source, netlist: Netlist) -> None:
        name = _source_name(source)
        if not source.controls:
            getattr(self.circuit, name[0])(name[1:], *source.nodes, f"DC {source.level:.12g}")
            return
        currents = {current_of(s.ref): f"I({_source_name(s)})" for s in netlist.sources}
        terms = (f"({k:.12g})*{currents.get(c, f'V({c})')}" for c, k in source.controls.items())
        kind = "voltage_expression" if source.is_voltage else "current_expression"
        self.circuit.B(
            name[1:], *source.nodes, **{kind: "+".join([f"{source.level:.12g}", *terms])}
        )

    def _opamp_name(self, opamp: OpAmp, rest: float) -> str:
        name = model_name(opamp)
        if name in self._opamps.values() and not opamp.vendor:
            name += f"_{len(self._opamps) + 1}"
        return self._opamps.setdefault((opamp, rest), name)

    def _diode_name(self, diode: Part) -> str:
        ours = zener_parameters(diode.value)
        name = ("zener" if diode.model is None else "diode") + f"{len(self._diodes) or ''}"
        return self._diodes.setdefault(ours if diode.model is None else diode.model, name)


def zener_parameters(volts: float) -> str:
    """Return the parameters of our Zener diode's model."""
    return f"is=1e-16 bv={volts:g} ibv={ZENER_TEST_AMPS:g}"


def _source_name(source: Source) -> str:
    letter = "B" if source.controls else "V" if source.is_voltage else "I"
    return letter + element_name(source, letter)


def probe_name(netlist: Netlist, index: int) -> str:
    """Name the source before an op-amp's − pin, without its V."""
    return f"{netlist.unused('probe')}{index + 1}"


def probed_pin(netlist: Netlist, index: int) -> str:
    """Name the node between an op-amp's probe and its − pin; its − input if it takes no probe."""
    amp = netlist.amplifiers[index]
    if amp.model:
        return f"{netlist.unused('probe')}_pin{index + 1}"
    return next((s.nodes[1] for s in netlist.sources if s.ref == amp.probe), amp.minus)


def add_testbench(circuit: Any, bench: Testbench, probes: Sequence[float] = ()) -> Writer:
    """Add all but the signal's sources."""
    writer = Writer(circuit, bench.rest)
    writer.add(bench.netlist + Netlist(bench.surroundings), probes)
    writer.add_parts(bench.leaks, _DC_ONLY)
    circuit.raw_spice += writer.models()
    return writer


def bench_circuit(
    title: str,
    bench: Testbench,
    signal: str = "AC 1",
    holds: Sequence[Part] = (),
    probes: Sequence[float] = (),
    *,
    verbatim: bool = False,
    rest: Mapping[str, float] | None = None,
) -> Any:
    """Return the testbench, with `signal` on its first source.

    `holds` are resistors that only pull the operating point to `rest`: neither an AC analysis
    nor, when the signal is not AC, a transient sees them. `verbatim` gives ngspice a user's own
    lines, so that its result does not depend on our reading of them.
    """
    circuit, rest = new_circuit(title), bench.rest if rest is None else rest
    if verbatim and bench.netlist.text:
        circuit.raw_spice += "\n".join(bench.netlist.text) + "\n"
        writer = Writer(circuit, rest)
        added = tuple(source for source in bench.netlist.sources if source.role == "bench")
        writer.add(Netlist(bench.surroundings, sources=added))
        if bench.ic:
            writer.add(bench.ic.devices())
            circuit.raw_spice += writer.models()
        writer.add_parts(bench.leaks, _DC_ONLY)
        if not bench.unmodelled:
            # Without a first guess, a clamped model with a high gain can settle at a rail.
            pins = (pin for amp in bench.amplifiers for pin in (amp.plus, amp.minus))
            circuit.raw_spice += nodesets({pin: bench.rest[pin] for pin in pins})
    else:
        writer = add_testbench(circuit, bench, probes)
    for drive, text in zip(bench.drives, (signal, ""), strict=False):
        circuit.V(element_name(drive, "V"), *drive.nodes, f"DC {drive.level:.12g} {text}".strip())
    add_standing_currents(writer, bench, rest)
    for hold in holds:
        name, apart = element_name(hold, "R"), _across(hold, rest)
        if signal.startswith("AC"):
            writer.add_parts([hold], _DC_ONLY)
            writer.add_current(name, hold.nodes, -apart / hold.value)
        else:
            volts = f"V({','.join(hold.nodes)})"
            volts = f"({volts}-({apart:.12g}))" if apart else volts
            current = f"(time>0 ? 0 : 1)*{volts}/{hold.value:.12g}"
            circuit.B(name, *hold.nodes, current_expression=current)
    return circuit


def add_standing_currents(writer: Writer, bench: Testbench, rest: Mapping[str, float]) -> None:
    """Give each integrator the current that it rests with, as the loop around it would."""
    for reset in bench.resets:
        name = f"standing_{element_name(reset, 'R')}"
        writer.add_current(name, reset.nodes, _across(reset, rest) / reset.value)


def _across(part: Part, volts: Mapping[str, float]) -> float:
    return volts.get(part.nodes[0], 0.0) - volts.get(part.nodes[1], 0.0)


def nodesets(volts: Mapping[str, float]) -> str:
    """Return the lines that give ngspice these voltages as its first guess."""
    return "".join(f".nodeset v({node})={v:.12g}\n" for node, v in volts.items() if node != GROUND)


def subcircuit_text(bench: Testbench, name: str, pins: Sequence[str], notes: Sequence[str]) -> str:
    """Return the netlist without its supplies, as a subcircuit to `.include` in other work."""
    from PySpice.Spice.Netlist import SubCircuit

    writer = Writer(SubCircuit(name, *pins), bench.rest)
    own = tuple(source for source in bench.netlist.sources if source.role != "bench")
    writer.add(Netlist(bench.netlist.parts, bench.amplifiers, own))
    header = "".join(f"* {_one_line(note)}\n" for note in notes)
    return _unix(f"{header}{writer.circuit}{writer.models()}")


def control_job(
    circuit: Any,
    commands: Iterable[str],
    expect: Iterable[str],
    options: str = "",
    vendor: bool = False,
) -> Job:
    """Finish a deck with a `.control` block that writes the expected plots."""
    usage = f"* Run with: ngspice -b {' '.join(VENDOR_FLAGS) + ' ' if vendor else ''}FILE"
    title, *body = _unix(str(circuit)).splitlines()
    has_diodes = any(name.startswith("D") for name in circuit.element_names)
    options = options or (USUAL_GMIN if vendor and not has_diodes else SMALL_SIGNAL_OPTIONS)
    block = [".control", *commands, "quit", ".endc", ".end"]
    lines = [title, usage, *body, ".options noinit", options, *block]
    deck, kinds = "\n".join(filter(None, lines)) + "\n", tuple(expect)
    return Job(deck, kinds, vendor, is_brief=not vendor and "tran" not in kinds)


def needs_vendor_syntax(bench: Testbench) -> bool:
    """Tell whether its decks may hold PSpice's or LTspice's syntax."""
    return bench.has_vendor_model or bool(bench.netlist.text)


def voltages(nodes: Iterable[str]) -> str:
    """Name the nodes' voltages, each once, for `save`, `print` or `write`."""
    return " ".join(f"v({node})" for node in dict.fromkeys(nodes) if node != GROUND)


def trtol_option(step: float, least: float) -> str:
    """Allow time steps of `step`: ngspice takes none longer than √trtol seconds."""
    return f"trtol={max(least, 2 * step**2):.3g}"


def transient_job(
    circuit: Any, bench: Testbench, name: str, seconds: float, steps: int, trend_only: bool = False
) -> Job:
    """Finish a deck with a transient that writes every op-amp's output to `name`.raw.

    With `trend_only` it keeps to the longest time step, and smooths out any faster ringing.
    """
    outputs = voltages([*(amp.out for amp in bench.amplifiers), bench.output])
    step = seconds / steps
    commands = [
        f"save {outputs}",
        f"tran {step:.12g} {seconds:.12g} 0 {step:.12g}",
        f"print vecmin(v({bench.output})) vecmax(v({bench.output}))",
        f"write {name}.raw {outputs}",
    ]
    options = f"{TRANSIENT_OPTIONS} {trtol_option(step, 1e12 if trend_only else USUAL_TRTOL)}"
    job = control_job(circuit, commands, ["tran"], options, needs_vendor_syntax(bench))
    return replace(job, is_brief=not job.vendor and steps * len(bench.amplifiers) <= _BRIEF_STEPS)


def waveform(plot: Plot, bench: Testbench, node: str, time: Floats) -> Floats:
    """Return a node's volts from rest at these times, which the run must have reached."""
    if plot.scale[-1] < time[-1] * (1 - 1e-6):
        raise SimulatorError(f"ngspice stopped a transient early. Try {flag('simulator')} builtin.")
    return np.interp(time, plot.scale, plot.real(node)) - bench.rest[node]


def _one_line(text: str) -> str:
    return "".join(c if c.isascii() and c.isprintable() else "?" for c in text)


def _unix(text: str) -> str:
    """PySpice ends its lines as the platform does."""
    return text.replace("\r\n", "\n")
