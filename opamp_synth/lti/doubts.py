"""Notice an expression that is valid, but probably not what its writer meant.

The reading never changes: a doubt is a warning that offers the other spelling.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Literal

import numpy as np

from opamp_synth.errors import InputError
from opamp_synth.findings import Finding
from opamp_synth.lti.ratio import Ratio
from opamp_synth.lti.tokens import Token, Tokens
from opamp_synth.records import dataclass

Role = Literal["target", "plant", "sensor"]

# A differentiator whose gain never reaches this is of no use as a compensator.
_USELESS_GAIN = 0.01

_noticing: ContextVar[tuple[Role, list[Finding]] | None] = ContextVar("noticing", default=None)


@dataclass(frozen=True)
class Factor:
    """What stands between two operators of a product, from its `first` to its `last` token."""

    value: Ratio
    divides: bool
    first: Token
    last: Token


Term = Sequence[Factor]


@dataclass(frozen=True)
class Sum:
    """The terms of one sum as they were written. It is `whole` if no bracket holds it."""

    terms: Sequence[Term]
    value: Ratio
    whole: bool


@contextmanager
def doubts_about(role: Role) -> Iterator[list[Finding]]:
    """Yield a list that gathers the doubts about every expression read within the block.

    A refusal that leaves the block gains them too, as a slip is its likeliest cause.
    """
    found: list[Finding] = []
    token = _noticing.set((role, found))
    try:
        yield found
    except InputError as error:
        if found:
            error.args = (" ".join([str(error), *(finding.sentence for finding in found)]),)
        raise
    finally:
        _noticing.reset(token)


def doubt(finding: Finding) -> None:
    """Pass a doubt to whoever is gathering them."""
    if noticing := _noticing.get():
        noticing[1].append(finding.with_values(role=noticing[0]))


def examine(tokens: Tokens, sums: Sequence[Sum], in_diagram: bool) -> None:
    """Raise doubts about an expression. A block of a diagram may itself be a controller."""
    if not (noticing := _noticing.get()):
        return
    is_plant = noticing[0] != "target"
    for written in sums:
        may_control = in_diagram or not is_plant or not written.whole
        typed = _text(tokens, written.terms[0], written.terms[-1])
        is_product = written.whole and len(written.terms) == 1
        if is_product and (delay := _lost_delay(tokens, written, is_plant)):
            doubt(delay)
        elif meant := _bracketed_sum(tokens, written, may_control) or (
            is_product and not may_control and _bracketed_product(tokens, written)
        ):
            doubt(Finding("typing.brackets", "warn", typed=typed, meant=meant))


def _text(tokens: Tokens, first: Term, last: Term) -> str:
    return tokens.text[first[0].first.start : last[-1].last.end]


def _power(term: Term) -> int | None:
    """Return k for a term c·s^k, and None for any other."""
    power = 0
    for factor in term:
        top, bottom = factor.value.num, factor.value.den
        if np.count_nonzero(top) != 1 or len(bottom) > 1 or (factor.divides and len(top) > 1):
            return None
        power += len(top) - 1
    return power


def _is_fraction(tokens: Tokens, term: Term) -> bool:
    """Tell whether a term ends by dividing by a function of s, or by 1, which nobody means."""
    last = term[-1]
    return last.divides and (len(last.value.num) > 1 or _text(tokens, [last], [last]) == "1")


def _in_order(powers: Sequence[int | None], rising: bool) -> bool:
    """Tell whether several terms run as those of one polynomial do."""
    known = [power for power in powers if power is not None]
    steps = [b - a if rising else a - b for a, b in pairwise(known)]
    return len(known) == len(powers) and min(steps, default=0) > 0


def _bracketed_sum(tokens: Tokens, written: Sum, may_control: bool) -> str:
    """Return (s+5)/(s+20) for s+5/s+20, where polynomials seem to run on from a "/"."""
    terms = written.terms
    places = [index for index, term in enumerate(terms) if _is_fraction(tokens, term)]
    if len(places) != 1 or len(terms) == 1:
        return ""
    before, (*top, bottom), after = terms[: places[0]], terms[places[0]], terms[places[0] + 1 :]
    below = _power([Factor(bottom.value, False, bottom.first, bottom.last)])
    is_bare = below is not None and bottom.first.text not in "([{"
    above = [*map(_power, before), _power(top)]
    top_runs_on = _in_order(above, rising=False) or (is_bare and _in_order(above, rising=True))
    bottom_runs_on = is_bare and _in_order([below, *map(_power, after)], rising=below == 0)
    if may_control and below == 1 and above[-1] == 0 and after and _is_pid(tokens, written, top):
        return ""
    if not (top_runs_on or bottom_runs_on):
        return ""
    head = _text(tokens, terms[0], top)
    tail = _text(tokens, [bottom], terms[-1])
    return f"{f'({head})' if top_runs_on else head}/{f'({tail})' if bottom_runs_on else tail}"


def _is_pid(tokens: Tokens, written: Sum, top: Term) -> bool:
    """Tell a controller with its terms in an unusual order, as in 50/s + 5, from a slip."""
    first, last = written.terms[0], written.terms[-1]
    typed = _text(tokens, first, last)
    is_spaced = bool(re.search(r"\S/\S+ [-+] ", typed))
    if first[0] is not top[0]:
        return is_spaced and first[0].first.text.lower() != "s"
    # With brackets, 1/0.1s+1 and 20/s+20 would be the usual low-pass of unity gain.
    return is_spaced or not written.whole or _text(tokens, top, top) != _text(tokens, last, last)


def _bracketed_product(tokens: Tokens, written: Sum) -> str:
    """Return 10/(s*(s+2)) for 10/s*(s+2), which as a plant would never roll off."""
    term = written.terms[0]
    places = [index for index, factor in enumerate(term) if factor.divides]
    if len(places) != 1 or len(written.value.num) < len(written.value.den):
        return ""
    top, bottom = term[: places[0]], term[places[0] :]
    if _power(top) != 0 or len(bottom) < 2 or any(len(f.value.num) == 1 for f in bottom):
        return ""
    return f"{_text(tokens, top, top)}/({_text(tokens, bottom, bottom)})"


def _lost_delay(tokens: Tokens, written: Sum, is_plant: bool) -> Finding | None:
    """Notice 2e-3s as a factor of the numerator: it is what is left of a pasted 2e^(-3s)."""
    value, term = written.value, written.terms[0]
    if value.num[-1] or value.delay:
        return None
    top = "*".join(_text(tokens, [factor], [factor]) for factor in term if not factor.divides)
    found = re.search(r"([\d.]+)e-(\d+) ?\*? ?s(?!\s*(\^|\*\*|[-+)\]}]))", top)
    if not found:
        return None
    number = f"{found[1]}e-{found[2]}"
    is_high_pass = _text(tokens, term, term).count(number) > 1
    is_useless = len(value.num) == len(value.den) and abs(value.num[0]) < _USELESS_GAIN
    if is_high_pass or not (is_plant or is_useless):
        return None
    meant = f"{found[1]}*exp(-{found[2]}s)"
    return Finding("typing.delay", "warn", typed=found[0], number=float(number), meant=meant)
