"""Turn a state-space model into a transfer function, without the artefacts of round-off."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opamp_synth.arrays import Floats
from opamp_synth.errors import InputError
from opamp_synth.lti.ratio import check_order
from opamp_synth.lti.transfer import Transfer

# What is this small beside the terms that it came from is round-off in the user's matrices.
_NOISE = 1e-12

SEVERAL_CHANNELS = (
    "The system has several inputs or outputs. Pick one of each, as in system[0, 0], or with "
    "one column of B and one row of C."
)


def from_state_space(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike = 0.0) -> Transfer:
    """Return C(sI − A)⁻¹B + D. Modes that the input or the output cannot see are kept."""
    state, column, row, direct = (_matrix(*pair) for pair in zip("ABCD", (a, b, c, d), strict=True))
    order = len(state) if state.size else 0
    check_order(order)
    if state.size != order * order:
        raise InputError("A must be square. Write it like [0 1; -2 -3].")
    if direct.size > 1 or min(column.shape) > 1 or min(row.shape) > 1:
        raise InputError(SEVERAL_CHANNELS)
    if column.size != order or row.size != order:
        raise InputError(f"A has {order} states, so B and C each need {order} numbers.")
    try:
        num, den = _polynomials(state.reshape(order, order), column, row, direct.sum())
    except OverflowError:
        raise InputError("The matrices are too large to compute with. Check the units.") from None
    return without_round_off(Transfer.of(num, den))


def without_round_off(transfer: Transfer) -> Transfer:
    """Drop the huge zeros, and put at the origin the tiny roots, that a conversion leaves."""
    fastest = max((abs(pole) for pole in transfer.poles), default=0.0)
    if not fastest:
        return transfer
    num, den = np.array(transfer.num), np.array(transfer.den)
    for side, roots in ((num, transfer.zeros), (den, transfer.poles)):
        side[len(side) - sum(abs(root) < _NOISE * fastest for root in roots) :] = 0
    if len(num) <= len(den):
        with np.errstate(divide="ignore"):
            terms = np.log(np.abs(num)) - np.arange(len(num)) * np.log(fastest)
        num = num[np.argmax(terms > terms.max() + np.log(_NOISE)) :]
    return Transfer.of(num, den, transfer.delay)


def _matrix(name: str, values: ArrayLike) -> Floats:
    problem = InputError(f"{name} must hold finite real numbers, in rows of equal length.")
    try:
        array = np.atleast_2d(np.asarray(values, dtype=complex))
    except (TypeError, ValueError, OverflowError):
        raise problem from None
    if array.ndim > 2 or not np.isfinite(array).all() or array.imag.any():
        raise problem
    return array.real


def _whole(matrix: Floats) -> tuple[NDArray[Any], int]:
    """Return Python integers and the power of two that divides them to give the matrix."""
    exact = [value.as_integer_ratio() for value in matrix.ravel().tolist()]
    scale = max((bottom for _, bottom in exact), default=1)
    whole = [top * (scale // bottom) for top, bottom in exact]
    return np.array(whole, dtype=object).reshape(matrix.shape), scale


def _polynomials(a: Floats, b: Floats, c: Floats, d: float) -> tuple[list[float], list[float]]:
    """Run the Faddeev-LeVerrier recursion in exact integers, where it loses nothing."""
    (state, scale), (column, b_scale), (row, c_scale) = map(_whole, (a, b.ravel(), c.ravel()))
    identity = np.eye(len(a), dtype=int).astype(object)
    num, den, adjugate = [float(d)], [1.0], identity
    for k in range(1, len(a) + 1):
        product = state @ adjugate
        coefficient = -np.trace(product) // k
        den.append(_significant(coefficient, np.abs(state * adjugate.T).sum(), scale**k))
        terms = np.outer(row, column) * adjugate
        divisor = b_scale * c_scale * scale ** (k - 1)
        through, direct = _significant(terms.sum(), np.abs(terms).sum(), divisor), num[0] * den[-1]
        num.append(0.0 if abs(through + direct) < _NOISE * abs(direct) else through + direct)
        adjugate = product + coefficient * identity
    return num, den


def _significant(value: int, size: int, divisor: int) -> float:
    return value / divisor if size and abs(value) / size > _NOISE else 0.0
