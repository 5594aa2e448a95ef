"""A linear network's poles and time responses, across time scales from nanoseconds to hours."""

import math
from functools import lru_cache

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.circuit.nodal import Network, value_of
from opamp_synth.units import TAU

# The ratio of frequencies over which one shift gives accurate eigenvalues.
_WINDOW = 1e4
# A root with less damping than this could decide a verdict, so it is tested before it counts.
_DOUBTFUL_DAMPING = 0.2
# Each interval of a time response is integrated in 2^this many steps.
_HALVINGS = 5
# In rad/s. Sources and inductors can put a pole anywhere that a circuit works at all.
_ANY_POLE = (1e-2, 1e11)
# An odd factor keeps the windows' edges off the round numbers where poles tend to be.
_RANGE_MARGIN = 31.7


# Screening and verification ask in turn, with and without a generator.
@lru_cache(maxsize=4)
def poles(network: Network) -> Complexes:
    """Return the poles in rad/s, slowest first, but for those of integrators at the origin.

    They are the eigenvalues of the pencil, by shift and invert.
    """
    static, dynamic = network.pencil
    stores = np.flatnonzero(dynamic.any(axis=0))
    if not stores.size:
        return np.empty(0, dtype=complex)
    found: list[complex] = []
    edge, fastest = _pole_range(network)
    # Eigenvalues are accurate only near the shift, so take a few decades at a time.
    while edge < fastest:
        shift = edge * math.sqrt(_WINDOW)
        moved = _solve(static + shift * dynamic, dynamic[:, stores])[stores]
        inverses = np.linalg.eigvals(moved).astype(complex)
        roots = shift - 1 / inverses[np.abs(inverses) > 1e-6 / shift]
        found += [root for root in roots if edge <= abs(root) < edge * _WINDOW]
        edge *= _WINDOW
    kept = [p for p in found if -p.real > _DOUBTFUL_DAMPING * abs(p) or _is_pole(network, p)]
    shared = np.array(sorted(kept, key=abs), dtype=complex)
    shared.flags.writeable = False
    return shared


def _pole_range(network: Network) -> tuple[float, float]:
    netlist = network.netlist
    ohms, farads = (
        [abs(part.value) for part in netlist.parts if part.kind == kind and part.value] or [1.0]
        for kind in "RC"
    )
    rates = [1 / (sum(ohms) * sum(farads)), 1 / (min(ohms) * min(farads))]
    gbw = network.figure("gbw_hz")
    hertz = (*gbw * 1e-6, *gbw, *network.figure("second_pole_hz"))
    rates += [TAU * hz for hz in hertz if math.isfinite(hz)]
    if any(s.controls for s in netlist.sources) or any(p.kind == "L" for p in netlist.parts):
        rates += _ANY_POLE
    return min(rates) / _RANGE_MARGIN, max(rates) * _RANGE_MARGIN


def _is_pole(network: Network, root: complex) -> bool:
    """Rounding scatters the poles of several integrators; Newton's step exposes the strays."""
    static, dynamic = network.pencil
    nearby = root * (1 + 1e-5)
    matrix = static + nearby * dynamic
    scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
    return bool(abs(np.trace(np.linalg.solve(scale * matrix, scale * dynamic)) * root) > 100)


def latching(network: Network, roots: Complexes) -> list[str]:
    """Return the op-amps and sources that have no delay, and positive feedback of more than 1.

    Those have no pole to show it: the equations balance where a real circuit runs away. The
    sign is that of each one's response to its own input, at a rate past all the `roots`.
    """
    netlist = network.netlist
    instant = {a.out: a.ref for a in netlist.amplifiers if a.model and math.isinf(a.model.gbw_hz)}
    instant |= {
        value_of(source): source.ref
        for source in netlist.sources
        if any(source.controls.values()) and (source.is_voltage or not source.conducts)
    }
    if not instant:
        return []
    rows = [network.index[name] for name in instant]
    rate = min(100 * float(np.abs(roots).max(initial=1e3)), 10 * _ANY_POLE[1])
    own = network.solve(np.array([rate]), np.eye(len(network.index))[:, rows])[0, rows].real
    return [ref for ref, gain in zip(instant.values(), np.diag(own), strict=True) if gain < 0]


def step_response(network: Network, drive: Floats, time: Floats, rise: int = 0) -> Floats:
    """Return the unknowns of `Network.pencil`, from rest, at evenly spaced times.

    The drive, one column, ramps up over the first `rise` intervals.
    """
    advance = _transition(network, drive, time[1], 0.0)
    state = np.zeros(len(advance))
    state[-2:] = (0, 1 / rise) if rise else (1, 0)
    ramp = _march(advance, state, rise + 1)
    ramp[-1, -2:] = (1, 0)
    return np.vstack([ramp[:-1], _march(advance, ramp[-1], len(time) - rise)])[:, :-2]


def sine_response(network: Network, omega: float, time: Floats) -> Floats:
    """Return the same for sin(ωt) at the source."""
    advance = _transition(network, network.unit_input, time[1], omega)
    state = np.zeros(len(advance))
    state[-1] = omega * time[1]
    return _march(advance, state, len(time))[:, :-2]


def driven_response(network: Network, time: Floats, signal: Floats) -> Floats:
    """Return the same for a signal at the source that runs straight between these points.

    Each change of the interval costs a new matrix, so it should change seldom.
    """
    states, interval = np.zeros((len(time), len(network.pencil[0]) + 2)), math.nan
    for index, gap in enumerate(np.diff(time).tolist()):
        if not math.isclose(gap, interval, rel_tol=1e-6):
            interval, advance = gap, _transition(network, network.unit_input, gap, 0.0)
        states[index, -2:] = signal[index], signal[index + 1] - signal[index]
        states[index + 1] = advance @ states[index]
    return states[:, :-2]


def _march(advance: Floats, state: Floats, count: int) -> Floats:
    states = [state]
    for _ in range(count - 1):
        states.append(advance @ states[-1])
    return np.array(states)


def _transition(network: Network, drive: Floats, interval: float, omega: float) -> Floats:
    """Return the matrix that advances the unknowns, the signal and its slope by one interval."""
    static, dynamic = (np.pad(matrix, (0, 2)) for matrix in network.pencil)
    dynamic /= interval
    static[: len(drive), -2] = -drive[:, 0]
    static[-2, -1], static[-1, -2] = -1, (omega * interval) ** 2
    dynamic[-2, -2] = dynamic[-1, -1] = 1
    # Backward Euler with Richardson's extrapolation: second order, and it damps stiff modes.
    # Working with 1 − the matrix keeps the digits of slow modes.
    whole, half = (_solve(static + dynamic * 2 ** (_HALVINGS + n), static) for n in (0, 1))
    loss = 2 * (2 * half - half @ half) - whole
    for _ in range(_HALVINGS):
        loss = 2 * loss - loss @ loss
    return np.asarray(np.eye(len(loss)) - loss)


def _solve(matrix: Floats, right: Floats) -> Floats:
    scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
    return np.asarray(np.linalg.solve(scale * matrix, scale * right), dtype=float)
