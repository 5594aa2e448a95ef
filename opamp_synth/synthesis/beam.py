"""Find sets of available values near a least-squares optimum, by beam search.

In the logs of the values the error is nearly linear, so this is a closest-point problem on a
lattice. A triangular factorisation tells, for each part in turn, the best value given those
already chosen, and the least that each departure from it must cost, whatever the later parts do.
So the parts are chosen together, for any topology.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opamp_synth.arrays import Floats, Integers
from opamp_synth.synthesis.fit import Linearised
from opamp_synth.synthesis.parts import NO_ROW
from opamp_synth.synthesis.shelf import Offer

# Below this stiffness the response hardly minds a part's value: later parts make up for it.
_FREE = 0.03


@dataclass(frozen=True)
class Beam:
    """Partial choices, one a row, and one column for each part in the order of choosing."""

    x: Floats
    offer: Integers
    entry: Integers
    rows: Integers
    """The stock rows used, two columns a part."""
    cost: Floats
    extras: Integers


@dataclass(frozen=True)
class Effort:
    """How widely to search."""

    width: int
    """Choices kept for each number of extras."""
    children: int
    """Choices tried for one part; past that, only every second or third value is."""
    most_extras: int
    reach: float
    """How far a free part may move from its preferred value, as a log."""
    worth: float
    """Values are tried until moving further would cost this much error."""


def search_beam(
    model: Linearised,
    order: Sequence[int],
    offers: Sequence[Sequence[Offer]],
    quantities: Integers,
    effort: Effort,
) -> Beam:
    """Choose the parts in `order` from their `offers`; the result's columns are in that order."""
    q, r = np.linalg.qr(model.jacobian[:, list(order)[::-1]])
    lower, offsets = r[::-1, ::-1], (q.T @ model.residuals)[::-1]
    start = model.x[list(order)]
    empty = np.zeros((1, 0), dtype=np.intp)
    beam = Beam(np.zeros((1, 0)), empty, empty, empty, np.zeros(1), np.zeros(1, dtype=np.intp))
    for level, part in enumerate(order):
        pull = offsets[level] + (beam.x - start[:level]) @ lower[level, :level]
        best = start[level] - pull / lower[level, level]
        beam = _extend(beam, best, abs(lower[level, level]), offers[part], quantities, effort)
    return beam


def _extend(
    beam: Beam,
    best: Floats,
    stiffness: float,
    offers: Sequence[Offer],
    quantities: Integers,
    effort: Effort,
) -> Beam:
    """Choose one more part in every promising way, and keep the cheapest results."""
    columns = []
    for number, offer in enumerate(offers):
        parent, entry = _children(beam, best, stiffness, offer, effort)
        rows = offer.table.rows[entry]
        if offer.table.rows[0, 0] != NO_ROW:
            held = _in_stock(beam.rows[parent], rows, quantities)
            parent, entry, rows = parent[held], entry[held], rows[held]
        x, extras = offer.table.log_values[entry], beam.extras[parent] + offer.extra
        columns.append((parent, np.full(len(parent), number), entry, rows, x, extras))
    parent, chosen, entry, rows, x, extras = map(np.concatenate, zip(*columns, strict=True))
    cost = beam.cost[parent] + (stiffness * (x - best[parent])) ** 2
    # The cost says little about a free part until the next one is chosen, so prune gently.
    kept = cheapest(cost, extras, effort.width * (4 if stiffness < _FREE else 1))
    parent = parent[kept]
    return Beam(
        np.column_stack([beam.x[parent], x[kept]]),
        np.column_stack([beam.offer[parent], chosen[kept]]),
        np.column_stack([beam.entry[parent], entry[kept]]),
        np.column_stack([beam.rows[parent], rows[kept]]),
        cost[kept],
        extras[kept],
    )


def _children(
    beam: Beam, best: Floats, stiffness: float, offer: Offer, effort: Effort
) -> tuple[Integers, Integers]:
    """Return (parent, table entry) for the entries around each parent's best value."""
    values = offer.table.log_values
    parents = np.flatnonzero(beam.extras + offer.extra <= effort.most_extras)
    density = len(values) / max(values[-1] - values[0], 1.0)
    each_side = math.ceil(min(effort.reach, effort.worth / stiffness) * density)
    affordable = effort.children // (2 * len(parents) + 1) + 1
    if offer.table.parts[0, 1]:
        # Pairs lie so close together that a few neighbours say all there is to say.
        each_side = each_side if stiffness < _FREE else 1
        affordable = min(affordable, 150)
    if offer.table.rows[0, 0] != NO_ROW:
        each_side = max(each_side, 4)
    each_side = min(each_side, len(values))
    steps = np.arange(0, each_side, -(-each_side // affordable))
    entries = np.searchsorted(values, best[parents])[:, None] + np.concatenate([-1 - steps, steps])
    row, column = np.nonzero((entries >= 0) & (entries < len(values)))
    return parents[row], entries[row, column]


def _in_stock(used: Integers, wanted: Integers, quantities: Integers) -> Integers:
    """Return which choices leave no stock row overdrawn."""
    after = np.column_stack([used, wanted])
    enough = [(after == rows[:, None]).sum(axis=1) <= quantities[rows] for rows in wanted.T]
    return np.flatnonzero(np.logical_and(*enough))


def cheapest(cost: Floats, extras: Integers, count: int) -> Integers:
    """Return the indices of the `count` lowest costs for each number of extras."""
    kept = [np.zeros(0, dtype=np.intp)]
    for number in np.flatnonzero(np.bincount(extras)):
        members = np.flatnonzero(extras == number)
        if len(members) > count:
            costs = cost[members]
            # A threshold, unlike argpartition's order, settles ties alike on every processor.
            members = members[costs <= np.partition(costs, count)[count]][: 2 * count]
        kept.append(members)
    return np.concatenate(kept)
