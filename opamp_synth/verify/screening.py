"""Predict the verdict with the built-in solver, fast enough to choose among circuits and parts."""

from dataclasses import dataclass, replace

from opamp_synth.circuit.board import Board
from opamp_synth.circuit.catalogue import auto_choices
from opamp_synth.circuit.opamp import OpAmp
from opamp_synth.circuit.zener import FORWARD_VOLTS
from opamp_synth.target.goal import Goal
from opamp_synth.verify.case import Case
from opamp_synth.verify.headroom import Headroom
from opamp_synth.verify.stability import Stability

# An op-amp that adds less than this share of the limit is not to blame for a miss.
_BLAMELESS = 0.25


@dataclass(frozen=True)
class Screening:
    """`stable` includes a margin that can be trusted; `ok` predicts that every check passes."""

    error: float
    stable: bool
    ok: bool
    margin_deg: float | None = None
    """The least phase margin of an op-amp's own loop."""


def screen(
    board: Board, goal: Goal, *, closed_loop: bool = False, amplitude: float | None = None
) -> Screening:
    """Judge the error, the stability, the offset and the amplitude, as `verify` will."""
    board.opamp.check_supply(board.supply)
    return screen_case(Case(board, goal, closed_loop, amplitude))


def screen_case(case: Case) -> Screening:
    """Do the same for a case."""
    stability = Stability(case)
    ok = case.error <= case.goal.max_error and stability.stable and _has_room(case)
    margin = stability.margin.degrees if stability.margin else None
    return Screening(case.error, stability.stable, ok, margin)


def choose_opamp(
    board: Board, goal: Goal, *, closed_loop: bool = False, amplitude: float | None = None
) -> tuple[OpAmp, Screening]:
    """Return the first common part that passes on the board's supply, or else the best."""
    choices = auto_choices(board.supply)
    cases = [Case(replace(board, opamp=opamp), goal, closed_loop, amplitude) for opamp in choices]
    # Where the parts alone miss the limit, a costlier op-amp is no cure.
    floor = cases[0].ideal_error
    enough = goal.max_error if floor <= goal.max_error else floor + _BLAMELESS * goal.max_error
    for case in cases:
        if case.error <= enough and _has_room(case) and (screening := screen_case(case)).stable:
            return case.board.opamp, screening
    best = min(cases, key=lambda case: max(case.error, enough))
    return best.board.opamp, screen_case(best)


def _has_room(case: Case) -> bool:
    clamp_fits = not case.board.clamps or (case.board.zener_volts or 0) + FORWARD_VOLTS < case.swing
    return clamp_fits and case.dc.in_use.max() < case.swing and not Headroom(case).exceeded
