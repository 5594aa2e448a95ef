"""Put circuits on a board with a real op-amp, and take the first that works there."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from opamp_synth.checks.context import Context
from opamp_synth.checks.screening import Screening, choose_opamp, offset_tests, screen, specs_test
from opamp_synth.circuit.catalogue import auto_choices, last_resorts, quick_choices
from opamp_synth.circuit.opamp import IDEAL, OpAmp
from opamp_synth.circuit.zener import pick_zener
from opamp_synth.errors import InputError, blaming
from opamp_synth.flow.options import Options
from opamp_synth.loop.system import Plant
from opamp_synth.lti.goal import Goal
from opamp_synth.messages import flag
from opamp_synth.records import dataclass
from opamp_synth.synthesis.part_values import is_unusual
from opamp_synth.synthesis.ranking import rank_on_board
from opamp_synth.synthesis.request import Candidate, Request
from opamp_synth.synthesis.synthesise import candidates
from opamp_synth.ties import inside, ranked
from opamp_synth.topologies.board import Board, IcBoard
from opamp_synth.topologies.stages import COMMON, Circuit

# Screening stops at this many circuits or op-amps in all, so that a hopeless request ends soon.
_MOST_CIRCUITS = 10
_MOST_OPAMPS = 60
# After an unstable circuit, this many more get a turn before the damped forms do.
_BEFORE_DAMPED = 2
# Single parts are sought within each of these errors, and so many of each are tried in the loop.
_SINGLE_PART_LIMITS = (0.05, 0.15)
_SINGLE_PART_TRIES = 2


@dataclass(frozen=True)
class Screened:
    """A circuit on its board, with the goal in the circuit's sign."""

    candidate: Candidate
    board: Board
    goal: Goal
    screening: Screening


def chosen_opamp(options: Options) -> OpAmp | None:
    """Return the op-amp that the options name, or None for `auto`."""
    if options.ic:
        return options.ic.opamp
    if options.opamp.casefold() == "auto":
        if options.pin_order is not None:
            raise InputError(
                f"{flag('pin_order')} is for a model file. Give {flag('opamp')} FILE too."
            )
        return None
    from opamp_synth.spice.vendor import read_opamp

    with blaming("opamp"):
        opamp = read_opamp(options.opamp, options.pin_order, options.supply, options.simulation)
        opamp.check_supply(options.supply)
    return opamp


def board_of(circuit: Circuit, opamp: OpAmp, options: Options) -> Board:
    """Put a circuit in the surroundings that the options describe."""
    if options.ic:
        return IcBoard(circuit, options.ic.opamp, ic=options.ic, mount=options.mount)
    if options.clamp is not None and not circuit.winding_stages:
        raise InputError(
            f"{flag('clamp')} needs an integrator, and this circuit has none. Leave it out."
        )
    floating = any(circuit.stages[index].plus != COMMON for index in circuit.winding_stages)
    if options.clamp is not None and floating:
        raise InputError(
            f"{flag('clamp')} cannot bound a non-inverting integrator: its output would still "
            f"follow its input. Leave out {flag('clamp')} or {flag('topology')}."
        )
    return Board(
        circuit,
        opamp,
        options.supply,
        source_ohms=options.source_resistance,
        load_ohms=options.load,
        zener_volts=None if options.clamp is None else pick_zener(options.clamp, options.supply),
        has_error_amplifier=options.error_amplifier,
        mount=options.mount,
    )


def _damped(request: Request) -> Iterator[Candidate]:
    with suppress(InputError):
        yield from candidates(replace(request, topology="damped"))


@dataclass(frozen=True)
class Selector:
    """What a circuit must satisfy. An `opamp` of None is chosen for each circuit."""

    goal: Goal
    options: Options
    opamp: OpAmp | None
    plant: Plant | None
    is_last_resort: bool = False
    """Whether the op-amp is chosen from the parts of over 60 MHz."""

    def search(self, request: Request, like: Candidate | None = None) -> Screened:
        """Return the first circuit that works, or else the simplest that comes nearest."""
        found = self._search(request, like)
        if self._needs_faster(found):
            faster = replace(self, is_last_resort=True)._search(request, like)
            found = faster if self._passes(faster) else found
        return self._without_pairs(found, request)

    def _needs_faster(self, found: Screened) -> bool:
        if not found.candidate.error <= inside(self.goal.max_error) < found.screening.error:
            return False
        if self.opamp or not last_resorts(self.options.supply):
            return False
        return not self._passes(found) and self._passes(
            replace(self, opamp=IDEAL).screened(found.candidate)
        )

    def _passes(self, found: Screened) -> bool:
        meets_specs = specs_test(self.plant, self.options.specs)
        context = Context(found.board.testbench, found.goal)
        return found.screening.ok and (meets_specs is None or meets_specs(context))

    def _without_pairs(self, found: Screened, request: Request) -> Screened:
        """Where the specs decide, a pair is worth its place only if single parts miss them.

        Round an IC, so is an unusual value; and if the closest parts miss, others may not.
        """
        circuit = found.board.circuit
        if not self.goal.specs_decide:
            return found
        has_pairs = request.pairs and circuit.pairs()
        if not (
            has_pairs or (request.ic and (is_unusual(circuit, request) or not self._passes(found)))
        ):
            return found
        for limit in _SINGLE_PART_LIMITS:
            single = replace(request, pairs=False, goal=replace(request.goal, max_error=limit))
            with suppress(InputError):
                for candidate in islice(candidates(single, found.candidate), _SINGLE_PART_TRIES):
                    if not candidate.to_buy and self._passes(plain := self.screened(candidate)):
                        return plain
        return found

    def _search(self, request: Request, like: Candidate | None) -> Screened:
        found, limit = candidates(request, like), request.goal.max_error
        first = self.screened(next(found))
        if not first.screening.stable and request.topology == "auto" and like is None:
            # A capacitor at a stage's input is the usual cause, and the other forms come late.
            found = chain(islice(found, _BEFORE_DAMPED), _damped(request))
        elif first.candidate.error <= inside(limit) < first.screening.error:
            # The op-amp or the source is the cause, so search again with them in the account.
            goal = request.goal
            goal = goal.up_to(goal.least_top) if goal.least_top else goal
            found = candidates(replace(request, goal=goal, opamp=first.board.opamp), like)
        return self._best(chain([first], map(self.screened, found)))

    def _best(self, found: Iterable[Screened]) -> Screened:
        tried: list[Screened] = []
        for latest in islice(found, _MOST_CIRCUITS):
            sound = next((t for t in tried if t.screening.ok), None)
            # A spec that rounding just missed is worth more parts, but not another op-amp.
            if sound and len(latest.board.circuit.stages) > len(sound.board.circuit.stages):
                break
            tried.append(latest)
            if latest.screening.ok and not self._rounding_breaks_loop(latest):
                return latest
            if sum(len(t.board.circuit.stages) for t in tried) > _MOST_OPAMPS:
                break
        limit = self.goal.max_error
        return ranked(tried, lambda t: rank_on_board(t.candidate, t.screening, limit))[0]

    def screened(self, candidate: Candidate) -> Screened:
        """Put one circuit on its board, with its op-amp."""
        board = board_of(candidate.circuit, self.opamp or IDEAL, self.options)
        goal = replace(self.goal, sign=candidate.sign)
        context = Context(board.testbench, goal, self.plant is not None, self.options.amplitude)
        if self.opamp:
            return Screened(candidate, board, goal, screen(context))
        supply, specs = board.supply, self.options.specs
        tiers = [auto_choices(supply), quick_choices(supply)]
        opamp, screening = choose_opamp(
            context,
            *([last_resorts(supply)] if self.is_last_resort else tiers),
            prefer=offset_tests(self.plant, specs, self.options.step),
            meets_specs=specs_test(self.plant, specs),
        )
        return Screened(candidate, replace(board, opamp=opamp), goal, screening)

    def _rounding_breaks_loop(self, screened: Screened) -> bool:
        if self.plant is None:
            return False
        from opamp_synth.checks.closed_loop.verification import screen_loop
        from opamp_synth.loop.metrics import measure
        from opamp_synth.loop.specs import meets

        specs = self.options.specs
        if screen_loop(screened.board.testbench, screened.goal, self.plant, specs).ok:
            return False
        return meets(specs, measure(self.goal.target, self.plant))
