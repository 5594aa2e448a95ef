"""From C(s) and options to a board, by quick built-in checks alone."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice

from opamp_synth.api import notes
from opamp_synth.api.options import Options
from opamp_synth.api.plant import plant_of
from opamp_synth.circuit.board import Board
from opamp_synth.circuit.opamp import IDEAL, OpAmp
from opamp_synth.circuit.stages import Circuit
from opamp_synth.circuit.stock import StockItem
from opamp_synth.circuit.zener import pick_zener
from opamp_synth.errors import InputError, UnrealisableError
from opamp_synth.synthesis.request import Candidate, Request
from opamp_synth.synthesis.synthesise import candidates, purchase
from opamp_synth.target import preparation
from opamp_synth.target.goal import Goal, default_band
from opamp_synth.target.transfer import Transfer
from opamp_synth.verify.finding import Finding
from opamp_synth.verify.loop.system import Plant
from opamp_synth.verify.screening import Screening, choose_opamp, screen

_SIGNS = {"exact": (1,), "inverted": (-1,), "either": (1, -1)}
# Circuits are screened until their op-amps add up to this, so that a hopeless request ends soon.
_OPAMPS_SCREENED = 60
_MOST_SCREENED = 10


@dataclass(frozen=True)
class Realisation:
    """A board that is ready to be verified."""

    board: Board
    goal: Goal
    asked: Transfer
    options: Options
    plant: Plant | None = None
    stock: dict[str, StockItem] = field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    request: Request | None = None
    screening: Screening | None = None


@dataclass(frozen=True)
class _Screened:
    candidate: Candidate
    board: Board
    screening: Screening


def realise(asked: Transfer, options: Options) -> Realisation:
    """Choose the circuit, its parts and its op-amp."""
    plant, plant_notes = plant_of(options)
    request, request_notes = _request(asked, options, plant)
    opamp = chosen_opamp(options)

    def best(found: Iterable[Candidate]) -> _Screened:
        return _first_sound(found, request.goal, options, opamp)

    like = None
    try:
        chosen = best(candidates(request))
        if options.fix:
            like = chosen.candidate
            _check_pins(options.fix, like.circuit)
            request = replace(request, pins=options.fix)
            chosen = best(candidates(request, like))
    except UnrealisableError:
        if request.stock is None or (bought := purchase(request, like)) is None:
            raise
        chosen = best([bought])
    candidate = chosen.candidate
    findings = [*plant_notes, *request_notes, *notes.about_parts(candidate, request)]
    if request.stock is not None and (candidate.to_buy or candidate.error > options.max_error):
        findings.append(notes.about_shortage(candidate, purchase(request, like), request))
    goal = replace(request.goal, sign=candidate.sign)
    return Realisation(
        chosen.board,
        goal,
        asked,
        options,
        plant,
        dict(candidate.stock),
        tuple(findings),
        request,
        chosen.screening,
    )


def chosen_opamp(options: Options) -> OpAmp | None:
    """Return the op-amp that the options name, or None for `auto`."""
    if options.opamp.casefold() == "auto" and options.pin_order is None:
        return None
    from opamp_synth.spice.vendor import read_opamp

    opamp = read_opamp(options.opamp, options.pin_order, options.supply, options.simulation)
    opamp.check_supply(options.supply)
    return opamp


def board_of(circuit: Circuit, opamp: OpAmp, options: Options) -> Board:
    """Put a circuit in the surroundings that the options describe."""
    if options.clamp is not None and not circuit.winding_stages:
        raise InputError("--clamp needs an integrator, and this circuit has none. Leave it out.")
    return Board(
        circuit,
        opamp,
        options.supply,
        source_ohms=options.source_resistance,
        load_ohms=options.load,
        zener_volts=None if options.clamp is None else pick_zener(options.clamp),
        has_error_amplifier=options.error_amplifier,
    )


def _request(
    asked: Transfer, options: Options, plant: Plant | None
) -> tuple[Request, list[Finding]]:
    preparation.check_realisable(asked)
    proper = preparation.make_proper(asked, options.rolloff)
    findings = notes.about_rolloff(asked, proper, options.rolloff)
    target, leak = proper, None
    if options.dc_gain_limit is not None:
        leak = preparation.leak_frequency(proper, options.dc_gain_limit)
        target = preparation.with_leak(proper, leak)
        findings.append(notes.about_leak(leak, options.dc_gain_limit))
    band = options.band or default_band(proper)
    if plant is not None and options.band is None:
        from opamp_synth.verify.loop.verification import loop_band

        band = loop_band(proper, plant)
    stock = None
    if options.stock is not None:
        from opamp_synth.bench.stock_list import read_stock

        stock = read_stock(options.stock, lambda n: findings.append(Finding("Stock", "warn", n)))
    request = Request(
        Goal(target, 1, band, options.max_error),
        signs=(1,) if options.error_amplifier else _SIGNS[options.polarity],
        resistors=options.resistors,
        capacitors=options.capacitors,
        r_range=options.r_range,
        c_range=options.c_range,
        pairs=not options.no_pairs,
        stock=stock,
        topology=options.topology,
        driven_by_opamp=options.error_amplifier,
        source_ohms=options.source_resistance or 0.0,
        leak=leak,
        unlimited=proper,
    )
    return request, findings


def _first_sound(
    found: Iterable[Candidate], goal: Goal, options: Options, opamp: OpAmp | None
) -> _Screened:
    """Return the first circuit that works with a real op-amp, or else the nearest to working."""
    looped, peak = options.plant is not None, options.amplitude
    tried: list[_Screened] = []
    for candidate in islice(found, _MOST_SCREENED):
        board = board_of(candidate.circuit, opamp or IDEAL, options)
        signed = replace(goal, sign=candidate.sign)
        if opamp:
            part, screening = opamp, screen(board, signed, closed_loop=looped, amplitude=peak)
        else:
            part, screening = choose_opamp(board, signed, closed_loop=looped, amplitude=peak)
        tried.append(_Screened(candidate, replace(board, opamp=part), screening))
        if screening.ok:
            return tried[-1]
        if sum(len(t.board.circuit.stages) for t in tried) > _OPAMPS_SCREENED:
            break
    # Where all of them fail, the simplest is the most use: the advice then names a better op-amp.
    return min(tried, key=lambda t: (not t.screening.stable, t.screening.error > goal.max_error))


def _check_pins(pins: Iterable[str], circuit: Circuit) -> None:
    refs = [part.ref for part in circuit.elements()]
    if unknown := [ref for ref in pins if ref not in refs]:
        raise InputError(
            f"--fix: the circuit has no {unknown[0]}. Its parts are {', '.join(sorted(refs))}. "
            "Give the same target and options as for the circuit that you measured."
        )
