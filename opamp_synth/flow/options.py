"""Every option, once: a Python keyword, a command option, a TOML key and a batch column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from opamp_synth.checks.tolerance.settings import DISTRIBUTIONS, ToleranceSettings
from opamp_synth.circuit.ic import Ic, read_ic
from opamp_synth.circuit.purchasing import MOUNTS, Mount
from opamp_synth.circuit.supply import Supply, parse_supply
from opamp_synth.errors import InputError
from opamp_synth.flow import values
from opamp_synth.flow.converter import with_ic_defaults
from opamp_synth.loop.specs import Specs
from opamp_synth.messages import flag, listed
from opamp_synth.records import dataclass
from opamp_synth.spice.settings import SIMULATORS, SimulationSettings
from opamp_synth.synthesis.part_values import SERIES
from opamp_synth.units import nearest_word, parse_fraction, parse_time, quote

if TYPE_CHECKING:
    from opamp_synth.checks.assessment import Conditions
    from opamp_synth.circuit.stock import StockItem
    from opamp_synth.loop.system import Plant

RESPONSE, PARTS, CIRCUIT, SIMULATION = "Response", "Parts", "Circuit", "Op-amp and simulation"
TOLERANCES, LOOP, DESIGN = "Tolerances", "Closed loop", "Design"
CONVERTER = "Converter"

# The signs of C(s) that each polarity allows.
SIGNS = {"exact": (1,), "inverted": (-1,), "either": (1, -1)}

_OF_THE_LOOP = ("sensor", "step", "load_step", "vary")

_percent = values.quantity("%", example="10 or 10%")
_degrees = values.quantity("degrees", "deg", "°", example="50")


def _option(
    group: str, default: object, read: values.Reader, example: str, about: str, **marks: object
) -> Any:
    """`about` is the help, as a template of `messages`: it may name other options.

    The mark `aliases` lists its other spellings, and `repeats` lets a command take it again.
    """
    metadata = {"group": group, "read": read, "example": example, "help": about}
    return field(default=default, metadata=metadata | marks)


# fmt: off
@dataclass(frozen=True)
class Options:
    """Options in SI units, with frequencies in rad/s. Make them with `Options.parse`."""

    max_error: float = _option(
        RESPONSE, 0.02, parse_fraction, "2%",
        "Limit on the largest |H/C - 1| in the band. Without it, any loop specs decide.")
    band: tuple[float, float] | None = _option(
        RESPONSE, None, values.band, "1Hz..10kHz",
        "Where the error is judged. Default: a decade past the outer corners, or less for a slow "
        "op-amp.")
    polarity: str = _option(
        RESPONSE, "exact", values.choice(*SIGNS), "exact",
        "exact is +C(s), inverted is -C(s), either takes fewer op-amps.")
    rolloff: float | None = _option(
        RESPONSE, None, values.frequency, "1kHz",
        "The pole added to an ideal PD or PID. Default: 10 times the highest zero.")

    resistors: str = _option(PARTS, "E24", values.choice(*SERIES), "E24", "E3 to E192.")
    capacitors: str = _option(PARTS, "E12", values.choice(*SERIES), "E12", "E3 to E192.")
    r_range: tuple[float, float] | None = _option(
        PARTS, None, values.part_range("R"), "1k..1M",
        "Hard limits on resistors. Default: 1k..1M, widened to 100..10M where needed.")
    c_range: tuple[float, float] | None = _option(
        PARTS, None, values.part_range("C"), "100p..10u",
        "Hard limits on capacitors. Default: 100p..10u, widened to 10p..100u where needed.")
    no_pairs: bool = _option(
        PARTS, False, values.yes_or_no, "", "Never use two parts for one value.")
    pairs: bool = _option(
        PARTS, False, values.yes_or_no, "", "Allow two parts for one value with {--ic} too.")
    mount: Mount = _option(
        PARTS, "tht", values.choice(*MOUNTS), "tht",
        "tht for through-hole parts and a breadboard, or smd for surface-mount ones.")
    stock: str | None = _option(
        PARTS, None, values.text, "FILE", "Use only the parts in this CSV or xlsx list.")
    fix: Mapping[str, float] | None = _option(
        PARTS, None, values.fixed_values, "C1=98.3n",
        "Pin a part and solve for the rest. May be repeated.", repeats=True)

    topology: str = _option(
        CIRCUIT, "auto", lambda value: values.text(value).lower(), "auto",
        "standard (or textbook), damped, isolated, parallel, non-inverting, or a name that "
        "{--alternatives} lists.")
    alternatives: bool = _option(
        CIRCUIT, False, values.yes_or_no, "", "Also list the other circuits for this C(s).")
    dc_gain_limit: float | None = _option(
        CIRCUIT, None, values.gain, "60dB", "Limit an integrator's gain at DC with a resistor.")
    clamp: float | None = _option(
        CIRCUIT, None, values.volts, "5V", "Hold each integrator within this, with Zener diodes.")
    error_amplifier: bool = _option(
        CIRCUIT, False, values.yes_or_no, "", "Add the amplifier that forms setpoint - measured.")
    source_resistance: float | None = _option(
        CIRCUIT, None, values.ohms, "50", "The resistance of what drives the input.")
    load: float | None = _option(
        CIRCUIT, None, lambda value: values.part_value(value, "R"), "10k",
        "The resistance that the output drives.")

    ic: Ic | None = _option(
        CONVERTER, None, read_ic, "AMPLIFIER",
        "Use a controller's own amplifier: opamp(gbw=11MHz, gain=95dB, vref=0.6) or "
        "ota(gm=100uS, ro=8M, vref=0.8). The defaults are then E96, single parts and smd.")
    vout: float | None = _option(
        CONVERTER, None, values.volts, "3.3V", "The regulated voltage, which sets the divider.")

    opamp: str = _option(
        SIMULATION, "auto", values.text, "auto",
        "auto, ideal, a catalogue name, gbw=30MHz,gain=80dB, or a model FILE[:SUBCKT].")
    pin_order: str | None = _option(
        SIMULATION, None, values.text, "IN+,IN-,V+,V-,OUT", "The order of a model file's pins.")
    supply: Supply = _option(
        SIMULATION, Supply(), parse_supply, "-15..15", "Also 15, or a single supply such as 0..5.")
    amplitude: float | None = _option(
        SIMULATION, None, values.volts, "1V", "The peak input that must pass undistorted.")
    simulator: str = _option(
        SIMULATION, "auto", values.choice(*SIMULATORS), "auto",
        "ngspice or builtin; auto takes ngspice where it is found.")
    timeout: float = _option(
        SIMULATION, 60.0, parse_time, "60s", "How long one ngspice run may take.")

    trials: int = _option(
        TOLERANCES, 2000, values.count, "2000", "Monte Carlo trials; 0 for none.")
    seed: int = _option(TOLERANCES, 0, values.count, "0", "Seed of the Monte Carlo run.")
    r_tol: float = _option(TOLERANCES, 0.01, parse_fraction, "1%", "The resistors' tolerance.")
    c_tol: float = _option(TOLERANCES, 0.05, parse_fraction, "5%", "The capacitors' tolerance.")
    distribution: str = _option(
        TOLERANCES, "uniform", values.choice(*DISTRIBUTIONS), "uniform", "uniform or normal.")
    yield_limit: float | None = _option(
        TOLERANCES, None, parse_fraction, "10%",
        "The error that a good board stays within. Default: {--max-error}.")
    min_yield: float | None = _option(
        TOLERANCES, None, parse_fraction, "95%", "Fail if fewer boards than this are good.")

    plant: object = _option(
        LOOP, None, values.anything, "EXPR",
        "An expression, a named model, a TOML file of blocks, or a measured response. Repeat it "
        "for further plants, as corners.", repeats=True)
    vary: Mapping[str, tuple[object, ...]] | None = _option(
        LOOP, None, values.variations, "vin=3.3..5.5",
        "Both ends of a named plant's parameter, as corners. Repeat it for every combination.",
        repeats=True)
    sensor: object = _option(LOOP, None, values.anything, "EXPR", "A block in the feedback path.")
    plant_channel: str | None = _option(
        LOOP, None, str, "NAME", "The channel to read, where a measured plant has several.")
    plant_reference: str | None = _option(
        LOOP, None, str, "NAME", "A channel of a measured plant to divide that by.")
    plant_columns: object = _option(
        LOOP, None, values.anything, "ROLES",
        "A measured plant's columns, in order: frequency, gain, phase, vin, vout, delay or -.")
    plant_drive: str | None = _option(
        LOOP, None, str, "1V", "The constant input, where a plant's file holds only the output.")
    plant_run: str | None = _option(
        LOOP, None, str, "N", "The sweep to read, where a measured plant has several.")
    step: float | None = _option(
        LOOP, None, values.volts, "1V", "Show saturation and windup for a step of this size.")
    load_step: float | None = _option(
        LOOP, None, values.load_step, "1A",
        "Show a converter's dip and recovery for this much more load; negative for less.")
    pm: float | None = _option(
        LOOP, None, _degrees, "50", "Least phase margin, in degrees.", aliases=("phase_margin",))
    gm: float | None = _option(
        LOOP, None, values.quantity("db", example="10"), "10", "Least gain margin, in dB.",
        aliases=("gain_margin",))
    crossover: float | None = _option(
        LOOP, None, values.frequency, "1kHz", "Crossover frequency, to within 5%.",
        aliases=("wc",))
    overshoot: float | None = _option(
        LOOP, None, _percent, "10", "Most overshoot, in percent.", aliases=("os",))
    settling: float | None = _option(
        LOOP, None, parse_time, "1s", "Most settling time, to 2%.", aliases=("ts",))
    rise: float | None = _option(
        LOOP, None, parse_time, "100ms", "Most rise time, 10% to 90%.", aliases=("tr",))
    peak_time: float | None = _option(
        LOOP, None, parse_time, "200ms", "Most time to the peak.", aliases=("tp",))
    kv: float | None = _option(
        LOOP, None, values.quantity("/s", example="20"), "20", "Least velocity constant, in 1/s.")
    step_error: float | None = _option(
        LOOP, None, _percent, "1", "Most steady-state error to a step, in percent.")
    poles: tuple[complex, ...] | None = _option(
        LOOP, None, values.poles, "-4+5.3j", "Dominant closed-loop poles, in rad/s.")
    max_effort: float | None = _option(
        LOOP, None, values.gain, "10", "Most compensator output, in volts for each volt of a step.")
    ms: float | None = _option(LOOP, None, values.gain, "1.6", "Most peak sensitivity.")
    damping: float | None = _option(
        LOOP, None, values.quantity(example="0.7"), "0.7",
        "Least damping ratio of the dominant poles.", aliases=("zeta",))
    bandwidth: float | None = _option(
        LOOP, None, values.frequency, "10rad/s", "Least closed-loop bandwidth.")
    ramp_error: float | None = _option(
        LOOP, None, values.ramp_error, "5%", "Most steady-state error to a unit ramp: 1/Kv.")
    load_settling: float | None = _option(
        LOOP, None, parse_time, "20s",
        "Most time for a step at the plant's input to die to 2% of its peak effect.")
    attenuation: tuple[tuple[float, float], ...] | None = _option(
        LOOP, None, values.attenuations, "40dB@100Hz",
        "The loop gain is at least this far below 1 there. May be repeated.", repeats=True)

    kind: str = _option(
        DESIGN, "auto", lambda value: values.text(value).lower(), "auto",
        "p, pi, pd, pid, lead, lag, lead-lag, double-lead, type1, type2, type3 or notch.")
    method: str = _option(
        DESIGN, "auto", lambda value: values.text(value).lower(), "auto",
        "bode, root-locus, zn-step, zn-ultimate, simc, amigo, k-factor or state-feedback, "
        "unrefined.")
    focus: str = _option(
        DESIGN, "balanced", values.choice("balanced", "tracking", "disturbance"), "balanced",
        "Or tracking or disturbance: what to favour where the specs leave room.")
    observer_speed: float | None = _option(
        DESIGN, None, values.gain, "4", "How many times faster the observer is than the loop.")

    further_plants: tuple[object, ...] = ()
    """Those after the first, which is `plant`."""
    given: Mapping[str, object] = field(default_factory=dict)
    """The options as the user wrote them."""
    # fmt: on

    @staticmethod
    def parse(**given: object) -> Options:
        """Read options from text or Python values; None stands for the default."""
        parsed: dict[str, Any] = {}
        spelt: dict[str, str] = {}
        for typed, value in given.items():
            if typed not in SPELLINGS:
                raise InputError(_unknown(typed))
            if value is None:
                continue
            if typed in _AMBIGUOUS:
                meanings = listed(map(flag, _AMBIGUOUS[typed]), "or")
                raise InputError(f"{flag(typed)} could mean several things. Use {meanings}.")
            if spelt.setdefault(name := SPELLINGS[typed], typed) != typed:
                raise InputError(f"{flag(spelt[name])} and {flag(typed)} are one option. Keep one.")
            try:
                parsed[name] = OPTIONS[name]["read"](value)
            except InputError as error:
                raise InputError(f"{flag(typed)}: {error}") from None
        typed_values = {name: given[spelt[name]] for name in parsed}
        parsed["plant"], *further = values.several_plants(parsed.get("plant"))
        parsed = with_ic_defaults(parsed)
        options = Options(**parsed, further_plants=tuple(further), given=typed_values)
        options.check()
        return options

    def check(self) -> None:
        """Refuse options that make no sense, alone or together, before any work is done."""
        if self.max_error <= 0:
            raise InputError(f"{flag('max_error')} must be above 0%. Write it like 2%.")
        _ = self.simulation, self.tolerances
        if self.pairs and self.no_pairs:
            raise InputError(f"{flag('pairs')} and {flag('no_pairs')} disagree. Keep one.")
        needing = [*self.specs.given, *(name for name in _OF_THE_LOOP if name in self.given)]
        if needing and self.plant is None:
            raise InputError(
                f"{flag(needing[0])} is about the closed loop. Give {flag('plant')} too."
            )
        if self.error_amplifier and self.polarity == "inverted":
            raise InputError(
                f"{flag('error_amplifier')} forms setpoint - measured, so an inverted C(s) would "
                f"give positive feedback. Leave out {flag('polarity')} inverted."
            )

    def with_vout_of(self, plant: Plant | None) -> Options:
        """Return options that have a voltage for an IC's divider: if need be, the plant's own."""
        if self.ic is None or self.ic.vout:
            return self
        if not (vout := plant and plant.converter and plant.converter.vout):
            raise InputError(
                f"{flag('ic')} needs the regulated voltage, to choose the divider. Give it, such "
                f"as {flag('vout')} 3.3."
            )
        ic = with_ic_defaults({"ic": self.ic, "vout": vout})["ic"]
        return replace(self, ic=ic, vout=vout, given={**self.given, "vout": vout})

    @cached_property
    def specs(self) -> Specs:
        """What is asked of the closed loop."""
        return Specs(**{spec.name: getattr(self, spec.name) for spec in fields(Specs)})

    @cached_property
    def simulation(self) -> SimulationSettings:
        """How to simulate."""
        return SimulationSettings(self.simulator, self.timeout, self.amplitude)

    @cached_property
    def tolerances(self) -> ToleranceSettings:
        """How the parts scatter."""
        names = (setting.name for setting in fields(ToleranceSettings) if setting.name in OPTIONS)
        has_x7r = self.mount == "smd" and "c_tol" not in self.given
        return ToleranceSettings(**{name: getattr(self, name) for name in names}, has_x7r=has_x7r)

    def conditions(self, plant: Plant | None, stock: Mapping[str, StockItem]) -> Conditions:
        """Return what a circuit is assessed under. A part from stock has its row's tolerance."""
        from opamp_synth.checks.assessment import Conditions

        rated = {ref: row.tolerance for ref, row in stock.items() if row.tolerance is not None}
        tolerances = replace(self.tolerances, by_ref=rated)
        return Conditions(
            self.simulation, tolerances, plant, self.specs, self.step, load_step=self.load_step
        )


OPTIONS = {option.name: option.metadata for option in fields(Options) if option.metadata}

# Names that people try, and that are refused with the options that they might stand for.
_AMBIGUOUS = {"ess": ("step_error", "ramp_error", "kv")}

SPELLINGS = {
    **{typed: name for name in OPTIONS for typed in (name, *OPTIONS[name].get("aliases", ()))},
    **{typed: meanings[0] for typed, meanings in _AMBIGUOUS.items()},
}
"""Every name that `Options.parse` knows, and the option that it goes with."""


def _in_groups(*groups: str) -> tuple[str, ...]:
    return tuple(name for name, about in OPTIONS.items() if about["group"] in groups)


CHECK_OPTIONS = (
    *_in_groups(RESPONSE, CONVERTER),
    *("source_resistance", "load"),
    *_in_groups(SIMULATION, TOLERANCES, LOOP),
)
"""What `check` takes: all but the options that choose a circuit and its parts."""

COMPARE_OPTIONS = (
    *("r_tol", "c_tol", "band", "opamp", "pin_order", "supply", "simulator"),
    *("max_error", "polarity", "rolloff", "source_resistance", "load", "ic", "vout"),
)
"""The options of `check` that `compare` takes. They replace those of a stored design."""

MEASUREMENT_OPTIONS = {
    "channel": ("CH2", "The channel at the circuit's output."),
    "reference": ("CH1", "The channel at its input."),
    "columns": ("ROLES", "In order: frequency, gain, phase, time, vin, vout, delay or -."),
    "drive": ("1V", "The constant input, where the file holds only the output."),
    "run": ("N", "The sweep, where there are several."),
    "frequency_unit": ("Hz", "Hz, kHz, MHz or rad/s."),
    "gain_unit": ("dB", "dB or linear."),
    "phase_unit": ("deg", "deg or rad."),
}
"""How `compare` reads a measurement: an example and the help for each keyword of the reader."""


def _unknown(name: str) -> str:
    near = nearest_word(name, OPTIONS, alike=0.6)
    hint = f"Did you mean {near}?" if near else f"The options are {', '.join(OPTIONS)}."
    return f"There is no option {quote(name)}. {hint}"
