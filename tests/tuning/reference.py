"""Measure a loop with python-control and NumPy alone, as a check on the package's own figures."""

from types import SimpleNamespace

import control as ct
import numpy as np


def as_control(transfer):
    system = ct.tf(transfer.num, transfer.den)
    return system * ct.tf(*ct.pade(transfer.delay, 8)) if transfer.delay else system


def circuit_of(document):
    """Solve the parts in a design.json, a cascade of inverting stages, for C(s)."""
    total, source = ct.tf(document["sign"], 1), "in"
    for amp in document["opamps"]:
        into = _admittance(document["parts"], source, amp["minus"], document["opamps"])
        back = _admittance(document["parts"], amp["out"], amp["minus"], document["opamps"])
        total, source = -total * into / back, amp["out"]
    assert source == "out"
    num, den = total.num[0][0], total.den[0][0]
    while num[-1] == den[-1] == 0:
        num, den = num[:-1], den[:-1]
    return ct.tf(num, den)


def _admittance(parts, start, end, opamps):
    """Reduce the network between two nodes by merging parallel branches and inner nodes."""
    pins = {"in", *(amp[pin] for amp in opamps for pin in ("minus", "out"))}
    branches = {}

    def add(ends, value):
        branches[ends] = branches[ends] + value if ends in branches else value

    for part in parts:
        value = part["value"]
        add(
            frozenset(part["nodes"]),
            ct.tf(1, value) if part["ref"][0] == "R" else ct.tf([value, 0], 1),
        )
    while inner := set().union(*branches) - pins:
        node = next(n for n in sorted(inner) if sum(n in ends for ends in branches) == 2)
        first, second = (ends for ends in branches if node in ends)
        add(first ^ second, 1 / (1 / branches.pop(first) + 1 / branches.pop(second)))
    return branches[frozenset((start, end))]


def loop_figures(compensator, plant):
    around = compensator * plant
    closed = ct.feedback(around)
    with np.errstate(invalid="ignore"):  # It also evaluates an integrator at zero frequency.
        _, margins, _, _, crossovers, _ = ct.stability_margins(around, returnall=True)
    stable = bool((closed.poles().real < 0).all())
    time = np.linspace(0, 40 / crossovers[-1], 4000)
    # In units of the crossover, or a converter's coefficients overflow the simulation.
    num, den = (p[0][0] for p in (closed.num, closed.den))
    scaled = ct.tf(
        *(p * crossovers[-1] ** (np.arange(len(p))[::-1] - len(den)) for p in (num, den))
    )
    step = ct.step_response(scaled, time * crossovers[-1]).outputs / closed.dcgain()
    return SimpleNamespace(
        stable=stable,
        pm=np.abs(margins).min(),
        crossover=crossovers[-1],
        overshoot=100 * (step.max() - 1),
        peak_time=time[step.argmax()],
        rise=time[np.argmax(step > 0.9)] - time[np.argmax(step > 0.1)],
        settling=time[np.flatnonzero(np.abs(step - 1) > 0.02)[-1]],
        step_error=100 * abs(1 - closed.dcgain()),
        kv=abs(around(1e-7j)) * 1e-7,
        poles=closed.poles(),
    )


def assert_meets(figures, specs):
    assert figures.stable
    for name, limit in specs.items():
        value = getattr(figures, name)
        if name == "poles":
            assert np.abs(value / limit - 1).min() <= 0.05
        elif name == "crossover":
            assert abs(value / limit - 1) <= 0.05
        elif name in ("pm", "kv"):
            assert value >= limit, name
        else:
            assert value <= limit + 1e-6, name
