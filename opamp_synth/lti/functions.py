"""The functions that an expression may call: MATLAB's and python-control's, and named forms."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from opamp_synth.arrays import Complexes
from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_PLANT_ORDER
from opamp_synth.lti.converter_forms import CONVERTERS
from opamp_synth.lti.forms import COMPENSATORS, PLANTS
from opamp_synth.lti.ratio import ONE, Ratio, check_order
from opamp_synth.lti.statespace import SEVERAL_CHANNELS, from_state_space
from opamp_synth.lti.transfer import Transfer
from opamp_synth.lti.variation import varied
from opamp_synth.units import nearest_word, quote

Argument = Ratio | Complexes

NAMED: Mapping[str, Callable[..., Transfer]] = {
    form.__name__: form for form in (*COMPENSATORS, *PLANTS, *CONVERTERS)
}

# A slip of a letter or two in a short name is still this alike, by difflib's ratio.
_ALIKE = 0.7

HOW_TO_LIST = "Write coefficients as tf([1 5], [1 20])."
DISCRETE = (
    "A sample time makes the system discrete, and an op-amp circuit works in continuous time. "
    "Give the model in s."
)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known word nearest to a mistyped one, if any is near."""
    near = nearest_word(word.lower(), known, _ALIKE)
    return f" Did you mean {near}?" if near else ""


def keywords_of(name: str) -> list[str]:
    """Return the keywords of a named form or plant."""
    return list(inspect.signature(NAMED[name]).parameters)


def call_named(name: str, keywords: Mapping[str, str]) -> Ratio:
    """Evaluate a named form or plant."""
    known = keywords_of(name)
    for keyword in keywords:
        if keyword not in known:
            raise InputError(
                f"{name}(...) has no keyword {quote(keyword)}.{suggestion(keyword, known)} "
                f"It takes {', '.join(known)}."
            )
    return Ratio.from_transfer(NAMED[name](**{**keywords, **varied(known)}))


def call(name: str, arguments: list[Argument]) -> Argument:
    """Evaluate a function that takes its arguments in order."""
    function, example = FUNCTIONS[name]
    if (function, len(arguments)) in ((_tf, 3), (_zpk, 4), (_ss, 5)):
        raise InputError(DISCRETE)
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise InputError(f"{name} has the wrong number of arguments. Write {example}.") from None
    return function(*arguments)


def as_ratio(argument: Argument) -> Ratio:
    """Return an argument that must not be a list."""
    if isinstance(argument, Ratio):
        return argument
    if argument.size != 1:
        raise InputError(f"A list cannot stand here. {HOW_TO_LIST}")
    return Ratio.of(argument.ravel())


def delay(argument: Argument) -> Ratio:
    """Return exp(argument), which must be a delay."""
    exponent = as_ratio(argument)
    linear = len(exponent.num) == 2 and len(exponent.den) == 1 and not exponent.delay
    if not linear or exponent.num[1] or exponent.num[0].imag:
        raise InputError("An exponential must be a delay. Write 0.2 seconds as exp(-0.2s).")
    return Ratio.of(1.0, 1.0, -float(exponent.num[0].real))


def _array(argument: Argument) -> Complexes:
    return np.array([argument.constant()]) if isinstance(argument, Ratio) else argument


def _vector(argument: Argument) -> Complexes:
    array = _array(argument)
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(SEVERAL_CHANNELS)
    check_order(array.size - 1)
    return array.ravel()


def _tf(num: Argument, den: Argument | None = None) -> Ratio:
    if den is None:
        return as_ratio(num)
    return Ratio.of(_vector(num), _vector(den))


def _poly(roots: Argument) -> Complexes:
    with np.errstate(all="ignore"):
        return Ratio.of(np.poly(_vector(roots))).num


def _zpk(zeros: Argument, poles: Argument, gain: Argument) -> Ratio:
    return Ratio.of(_poly(zeros), _poly(poles)) * Ratio.of(as_ratio(gain).constant())


def _ss(a: Argument, b: Argument, c: Argument, d: Argument | None = None) -> Ratio:
    direct = 0.0 if d is None else _array(d)
    return Ratio.from_transfer(from_state_space(_array(a), _array(b), _array(c), direct))


def _conv(first: Argument, second: Argument) -> Complexes:
    return (Ratio.of(_vector(first)) * Ratio.of(_vector(second))).num


def _pade(system: Argument, order: Argument = ONE) -> Ratio:
    """Return the Padé approximant of a delay in seconds, or a system with its delay so replaced."""
    rest, degree = as_ratio(system), as_ratio(order).constant()
    if degree not in range(1, MAX_PLANT_ORDER + 1):
        raise InputError("The order of pade is a whole number from 1 up. Write pade(0.5, 2).")
    if rest.is_constant:
        rest = delayed(ONE, rest)
    n = round(degree.real)
    with np.errstate(all="ignore"):
        powers = np.arange(n, -1, -1)
        den = np.array([math.comb(n, k) / math.perm(2 * n, k) for k in range(n, -1, -1)])
        den *= np.float64(rest.delay) ** powers
    return replace(rest, delay=0.0) * Ratio.of(den * (-1.0) ** powers, den)


def delayed(system: Argument, seconds: Argument) -> Ratio:
    """Return the system with a further delay."""
    time = as_ratio(seconds).constant()
    if time.imag or time.real < 0:
        raise InputError("A delay is a time in seconds, zero or more.")
    return as_ratio(system) * Ratio.of(1.0, 1.0, time.real)


def from_parts(parts: Mapping[str, Argument]) -> Ratio | None:
    """Return the system that names such as num and den describe, if they are a known set."""
    lower = {name.lower(): value for name, value in parts.items()}
    for names, function in _PARTS.items():
        if sorted(names) == sorted(map(str.lower, parts)):
            values = [lower[name] for name in names]
            if function is _tf and all(isinstance(value, Ratio) for value in values):
                return as_ratio(values[0]) / as_ratio(values[1])
            return function(*values)
    return None


def _sqrt(argument: Argument) -> Ratio:
    return as_ratio(argument) ** 0.5


def _series(first: Argument, *others: Argument) -> Ratio:
    return reduce(Ratio.__mul__, map(as_ratio, others), as_ratio(first))


def _parallel(first: Argument, *others: Argument) -> Ratio:
    return reduce(Ratio.__add__, map(as_ratio, others), as_ratio(first))


def _feedback(forward: Argument, path: Argument = ONE, sign: Argument = -ONE) -> Ratio:
    direction = as_ratio(sign).constant()
    if direction not in (1, -1):
        raise InputError("The sign of feedback is -1 or +1. Write feedback(G, H, +1) to add.")
    return as_ratio(forward).feedback(as_ratio(path), direction.real)


_PARTS: Mapping[tuple[str, ...], Callable[..., Ratio]] = {
    ("num", "den"): _tf,
    ("numerator", "denominator"): _tf,
    ("zeros", "poles", "gain"): _zpk,
    ("a", "b", "c"): _ss,
    ("a", "b", "c", "d"): _ss,
}
DELAY_PROPERTIES = ("inputdelay", "outputdelay", "iodelay")
"""MATLAB's names for a dead time, which are all one with a single input and output."""

FUNCTIONS: Mapping[str, tuple[Callable[..., Argument], str]] = {
    **dict.fromkeys(("tf", "transferfunction"), (_tf, "tf([2.6 13], [1 20])")),
    **dict.fromkeys(("zpk", "zerospolesgain"), (_zpk, "zpk([-5], [-20], 2.6)")),
    **dict.fromkeys(("ss", "statespace"), (_ss, "ss([0 1; 0 -2], [0; 10], [1 0], 0)")),
    **dict.fromkeys(("conv", "convolve", "polymul"), (_conv, "conv([1 0], [1 2])")),
    "poly": (_poly, "poly([-1 -2])"),
    "array": (_array, "array([1, 2])"),
    "exp": (delay, "exp(-0.2s)"),
    "pade": (_pade, "pade(0.5, 2)"),
    "sqrt": (_sqrt, "sqrt(2)"),
    "series": (_series, "series(G1, G2)"),
    "parallel": (_parallel, "parallel(G1, G2)"),
    "feedback": (_feedback, "feedback(G, H)"),
}
