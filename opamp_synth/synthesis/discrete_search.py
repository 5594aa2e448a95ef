"""Choose available values for one circuit, by beam search near the continuous fit.

In the logs of the values the error is nearly linear, so this is a closest-point problem on a
lattice, solved as a K-best sphere decoder does. A QR factorisation tells, for each part in turn,
the best value given those already chosen, and the least that each departure from it must cost,
whatever the later parts do. So the parts are chosen together, for any topology.

The beam is never sorted by cost. Its order follows from places in the tables of values, so it is
the same on every machine, and it settles the ties.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from opamp_synth.arrays import Floats, Integers
from opamp_synth.records import dataclass
from opamp_synth.synthesis.convenience import ValueSets, gain_resistors
from opamp_synth.synthesis.divider import Divider
from opamp_synth.synthesis.fit import Linearised, Objective, fit, quantised
from opamp_synth.synthesis.part_values import NO_ROW, PartValues, ValueTable
from opamp_synth.synthesis.ranking import winners
from opamp_synth.synthesis.request import Candidate
from opamp_synth.synthesis.spread import Tail
from opamp_synth.ties import TOLERANCE, least_of_each
from opamp_synth.topologies.impedance import Impedance, elements
from opamp_synth.topologies.stages import Circuit

# Regularisation weights, as error for each factor of e. The first is divided by the square of the
# room to the nearer bound (a log), which counts as no less than about one step of E12.
_NEAR_BOUND_WEIGHT = 1e-3
_LEAST_ROOM = 0.15
# About the second-order error of moving one step of E12.
_RESHAPING_WEIGHT = 0.03

# Below this stiffness the response hardly minds a part's value: later parts make up for it.
_FREE = 0.03
# The cost says little about a free part until the next is chosen, so the beam is this much wider.
_FREE_WIDENING = 4
# Pairs lie so close together that this many on each side of a free part's best value will do.
_MOST_PAIRS_EACH_SIDE = 150
# The nearest rows of a stock list may be used up, so at least this many are tried on each side.
_LEAST_STOCK_EACH_SIDE = 4
# A table can be out of order by single precision, so a best value this far above an entry is on it.
_ON_ENTRY = 1e-6


@dataclass(frozen=True)
class _Effort:
    """How widely to search."""

    width: int
    """Choices kept for each number of extras."""
    children: int
    """Choices tried for one part; past that, only every second or third value is."""
    reach: float
    """How far a free part may move from its preferred value, as a log."""
    worth: float
    """Values are tried until moving further would cost this much error."""
    most_extras: int = 0
    handy_width: int = 0
    """Further choices kept for their handy parts, which need not be among the nearest."""
    limit: float = 0.0
    """The most error that is allowed, which sets what handy parts are worth."""


# Up to this many parts, the search can afford to be wide enough that brute force does no better.
_SMALL_CIRCUIT = 12
_SMALL_EFFORT = _Effort(width=1000, children=30_000, reach=math.log(30), worth=0.15)
# Every decade repeats the same errors. A long chain cannot afford the repeats, and reaches one.
_LARGE_EFFORT = _Effort(width=400, children=30_000, reach=math.log(3.5), worth=0.03)
# A stock list's few good combinations can lie anywhere, so none may be stepped over.
_STOCK_REACH = 20.0
_SMALL_STOCK_CHILDREN = 300_000
# More extras than this make a circuit that nobody would wire: six, and one for each four parts.
_BASE_EXTRAS = 6
_PARTS_PER_EXTRA = 4
# The numbers of extras share the width, but a beam any narrower loses the good choices.
_MOST_SHARES = 8
# With real parts the last hundredth of a percent is worth little. These shares of the width then
# go to the nearest choices and to the handiest.
_NEAREST_SHARE = 0.4
_HANDY_SHARE = 0.25
# Among the handiest, the error that a capacitor outside E6 counts as, and an inverter of unequal
# resistors. Both are shares of the limit.
_UNCOMMON_ERROR = 0.6
_UNEQUAL_ERROR = 0.15


class Search:
    """One circuit's parts, to be taken from the values that are available."""

    def __init__(self, circuit: Circuit, sign: int, available: PartValues) -> None:
        self._request, self._quantities = available.request, available.quantities
        self.objective = Objective(
            circuit,
            replace(self._request.goal, sign=sign),
            self._request.source_ohms,
            self._request.gain_ohms,
        )
        self.tables = [available.tables(part) for part in self.objective.parts]
        if self.objective.divider and all(self.tables) and not available.buying:
            self._narrow_divider(self.objective.divider, available)
        self._fitted: Floats | None = None
        self.least_error = math.inf
        """About the error that remains if parts come in any value within the tables' range."""
        if all(self.tables):
            self._fitted = fit(self.objective, *self._bounds())
            x = self._fitted[None]
            errors = self.objective.errors(self.objective.residuals(x))
            self.least_error = float(max(*errors, *self._testbench_errors(x)))

    def candidates(self) -> list[Candidate]:
        """Return the best circuit for each number of extras, where one more extra helps."""
        if self._fitted is None:
            return []
        order, bounds = self._order(), self._bounds()
        model = _regularised(self.objective, quantised(self._fitted, *bounds), *bounds)
        twins = {second: first for first, second in gain_resistors(self.objective.circuit)}
        beam = _search_beam(model, order, self.tables, self._quantities, self._effort(), twins)
        if not len(beam.x):
            return []
        if divider := self.objective.divider:
            kept = divider.nearest(beam.x)
            beam = _Beam(**{name: column[kept] for name, column in vars(beam).items()})
        sets = self._value_sets(beam)
        return [
            replace(
                self._assemble(beam, winner.row),
                error=winner.error,
                balanced=winner.balanced,
                testbench_error=float(sets.testbench_errors[winner.row]),
            )
            for winner in winners(self.objective, sets, self._tail(model.x))
        ]

    def _narrow_divider(self, divider: Divider, available: PartValues) -> None:
        """Keep the upper resistors that draw a sensible current, and can set the voltage."""
        request, ((upper, *_), _), ((lower, *_), _) = self._request, *divider.halves
        uppers, is_free = self.tables[upper][0], self.objective.parts[lower].ref not in request.pins
        if is_free and (sensible := divider.sensible(uppers.parts[:, 0])).any():
            uppers = uppers.only(sensible)
        for lowers in available.for_divider(self.objective.parts[lower]):
            if (able := divider.partnered(uppers.parts[:, 0], np.exp(lowers.log_values))).any():
                self.tables[upper], self.tables[lower] = [uppers.only(able)], [lowers]
                return

    def _tail(self, x: Floats) -> Tail | None:
        objective, tolerances = self.objective, self._request.tolerances
        if tolerances.exact:
            return None
        values = {part.ref: math.exp(log) for part, log in zip(objective.parts, x, strict=True)}
        omega = objective.omega[: objective.points_in_band]
        return Tail(objective.circuit, values, omega, tolerances)

    def _testbench_errors(self, x: Floats) -> Floats:
        opamp = self._request.opamp
        return self.objective.testbench_errors(x, opamp) if opamp else np.zeros(len(x))

    def _bounds(self) -> tuple[Floats, Floats]:
        low = [min(table.log_values[0] for table in found) for found in self.tables]
        high = [max(table.log_values[-1] for table in found) for found in self.tables]
        return np.array(low), np.array(high)

    def _order(self) -> list[int]:
        """Pinned parts first; then network by network, the coarser capacitors first."""
        trees = (tree for stage in self.objective.circuit.stages for tree in stage.impedances)
        keys = [
            (part.ref not in self._request.pins, number, part.kind)
            for number, tree in enumerate(trees)
            for part in elements(tree)
        ]
        return sorted(range(len(keys)), key=keys.__getitem__)

    def _effort(self) -> _Effort:
        count = len(self.tables)
        effort = _SMALL_EFFORT if count <= _SMALL_CIRCUIT else _LARGE_EFFORT
        if self._request.stock is not None:
            children = _SMALL_STOCK_CHILDREN if count <= _SMALL_CIRCUIT else effort.children
            effort = replace(effort, reach=_STOCK_REACH, children=children)
        possible = sum(any(table.extra for table in found) for found in self.tables)
        extras = min(possible, _BASE_EXTRAS + count // _PARTS_PER_EXTRA)
        width = effort.width // min(1 + extras, _MOST_SHARES)
        effort = replace(effort, width=width, most_extras=extras)
        if self._request.tolerances.exact:
            return effort
        nearest = (
            1
            if self._request.stock is not None or count > _SMALL_CIRCUIT or extras
            else _NEAREST_SHARE
        )
        handy, limit = round(_HANDY_SHARE * width), self.objective.goal.max_error
        return replace(effort, width=round(nearest * width), handy_width=handy, limit=limit)

    def _value_sets(self, beam: "_Beam") -> ValueSets:
        reciprocal = np.zeros(len(beam.x), dtype=np.intp)
        uncommon = np.zeros_like(reciprocal)
        for part, found in enumerate(self.tables):
            for number, table in enumerate(found):
                taken = beam.table[:, part] == number
                reciprocal[taken] += ~table.adds[beam.entry[taken, part]]
                uncommon[taken] += table.uncommon[beam.entry[taken, part]]
        fallbacks, errors = (beam.table > 0).sum(axis=1), self._testbench_errors(beam.x)
        return ValueSets(beam.x, beam.extras, fallbacks, reciprocal, uncommon, errors)

    def _assemble(self, beam: "_Beam", row: int) -> Candidate:
        """Build the circuit that one row of the beam stands for."""
        picks = {
            part.ref: (self.tables[i][beam.table[row, i]], int(beam.entry[row, i]))
            for i, part in enumerate(self.objective.parts)
        }
        circuit = self.objective.circuit.map(
            lambda part: picks[part.ref][0].impedance(picks[part.ref][1], part.ref)
        ).numbered()
        candidate = Candidate(circuit, self.objective.goal.sign, math.nan)
        stock, pins = self._request.stock, self._request.pins
        if stock is None:
            return candidate
        rows = [r for table, i in picks.values() for r in table.rows[i][table.parts[i] > 0]]
        sources = dict(zip((part.ref for part in circuit.elements()), rows, strict=True))
        return replace(
            candidate,
            stock={ref: stock[row] for ref, row in sources.items() if row != NO_ROW},
            to_buy=tuple(ref for ref, row in sources.items() if row == NO_ROW and ref not in pins),
        )


def _regularised(objective: Objective, x: Floats, low: Floats, high: Floats) -> Linearised:
    """Return the linear model at the fit, regularised to keep the search where that model holds.

    The fit's own preferences are centred on x, and two terms are added. One grows stiff near a
    bound, so that early choices do not push a later part out of its range. The other resists every
    move but pure scaling: two close corners can part in opposite directions at no first-order
    cost, yet at a large true one.
    """
    model = objective.linearised(x)
    room = np.maximum(np.minimum(x - low, high - x), _LEAST_ROOM)
    scalings = _scalings(objective.circuit)
    reshaping = np.eye(len(x)) - np.linalg.pinv(scalings, rcond=TOLERANCE) @ scalings
    jacobian = np.vstack(
        [model.jacobian, np.diag(_NEAR_BOUND_WEIGHT / room**2), _RESHAPING_WEIGHT * reshaping]
    )
    errors = model.residuals[: objective.error_rows]
    return Linearised(x, np.pad(errors, (0, len(jacobian) - len(errors))), jacobian)


def _scalings(circuit: Circuit) -> Floats:
    """Return the moves of the log values that change no shape: impedance and signal levels."""

    def move(trees: list[Impedance]) -> list[int]:
        refs = {part.ref for tree in trees for part in elements(tree) if not part.isolates}
        return [(p.ref in refs) * (1 if p.kind == "R" else -1) for p in circuit.elements()]

    return np.array([move(trees) for trees in circuit.scalings()], dtype=float)


@dataclass(frozen=True)
class _Beam:
    """Partial choices, one a row, with a column for each part that has been chosen."""

    x: Floats
    table: Integers
    entry: Integers
    rows: Integers
    """The stock rows used, two columns a part."""
    cost: Floats
    nuisance: Floats
    """What the parts that are not handy add to the cost, among the handiest choices."""
    extras: Integers


def _search_beam(
    model: Linearised,
    order: Sequence[int],
    tables: Sequence[Sequence[ValueTable]],
    quantities: Integers,
    effort: _Effort,
    twins: Mapping[int, int],
) -> _Beam:
    """Choose the parts in `order` from their `tables`; the result has the model's columns.

    `twins` gives, for some parts, another whose value it had best share.
    """
    backwards = model.jacobian[:, list(order)[::-1]]
    r = np.asarray(np.linalg.qr(np.column_stack([backwards, model.residuals]), mode="r"))[:-1]
    lower, offsets = r[::-1, -2::-1], r[::-1, -1]
    start = model.x[list(order)]
    empty = np.zeros((1, 0), dtype=np.intp)
    zero = np.zeros(1)
    beam = _Beam(np.zeros((1, 0)), empty, empty, empty, zero, zero, np.zeros(1, dtype=np.intp))
    for level, part in enumerate(order):
        pull = offsets[level] + (beam.x - start[:level]) @ lower[level, :level]
        best = start[level] - pull / lower[level, level]
        twin = beam.x[:, order.index(twins[part])] if twins.get(part) in order[:level] else None
        beam = _extend(beam, best, abs(lower[level, level]), tables[part], quantities, effort, twin)
    back = np.argsort(order)
    return replace(beam, x=beam.x[:, back], table=beam.table[:, back], entry=beam.entry[:, back])


def _extend(
    beam: _Beam,
    best: Floats,
    stiffness: float,
    tables: Sequence[ValueTable],
    quantities: Integers,
    effort: _Effort,
    twin: Floats | None,
) -> _Beam:
    """Choose one more part in every promising way, and keep the cheapest results."""
    columns = []
    for number, table in enumerate(tables):
        parent, entry = _children(beam, best, stiffness, table, effort)
        # `take` copies whole rows, and is several times as quick as an index.
        rows = table.rows.take(entry, axis=0)
        if table.is_stock:
            held = _in_stock(beam.rows[parent], rows, quantities)
            parent, entry, rows = parent[held], entry[held], rows[held]
        x, extras = table.log_values[entry], beam.extras[parent] + table.extra
        odd = _UNCOMMON_ERROR**2 * table.uncommon[entry]
        if twin is not None:
            odd = _UNEQUAL_ERROR**2 * (np.abs(x - twin[parent]) > TOLERANCE)
        columns.append((parent, np.full(len(parent), number), entry, rows, x, extras, odd))
    joined = map(np.concatenate, zip(*columns, strict=True)) if columns[1:] else columns[0]
    parent, chosen, entry, rows, x, extras, odd = joined
    cost = beam.cost[parent] + (stiffness * (x - best[parent])) ** 2
    nuisance = beam.nuisance[parent] + effort.limit**2 * odd
    widening = _FREE_WIDENING if stiffness < _FREE else 1
    # The root of a cost is an error, which is what the tolerance of a tie is made for.
    kept = least_of_each(np.sqrt(cost), extras, effort.width * widening)
    if effort.handy_width:
        either = np.zeros(len(cost), dtype=bool)
        either[kept] = True
        either[least_of_each(np.sqrt(cost + nuisance), extras, effort.handy_width * widening)] = (
            True
        )
        kept = np.flatnonzero(either)
    parent = parent[kept]
    grown = (
        np.column_stack([old.take(parent, axis=0), new.take(kept, axis=0)])
        for old, new in ((beam.x, x), (beam.table, chosen), (beam.entry, entry), (beam.rows, rows))
    )
    x, chosen, entry, rows = grown
    return _Beam(x, chosen, entry, rows, cost[kept], nuisance[kept], extras[kept])


def _children(
    beam: _Beam, best: Floats, stiffness: float, table: ValueTable, effort: _Effort
) -> tuple[Integers, Integers]:
    """Return (parent, table entry) for the entries around each parent's best value."""
    values = table.log_values
    parents = np.flatnonzero(beam.extras + table.extra <= effort.most_extras)
    density = len(values) / max(values[-1] - values[0], 1.0)
    each_side = math.ceil(min(effort.reach, effort.worth / stiffness) * density * (1 - TOLERANCE))
    affordable = effort.children // (2 * len(parents) + 1) + 1
    if table.is_pairs:
        each_side = each_side if stiffness < _FREE else 1
        affordable = min(affordable, _MOST_PAIRS_EACH_SIDE)
    if table.is_stock:
        each_side = max(each_side, _LEAST_STOCK_EACH_SIDE)
    each_side = min(each_side, len(values))
    steps = np.arange(0, each_side, -(-each_side // affordable))
    above = np.searchsorted(values, best[parents] - _ON_ENTRY)
    entries = above[:, None] + np.concatenate([-1 - steps, steps])
    exists = (entries >= 0) & (entries < len(values))
    return np.repeat(parents, exists.sum(axis=1)), entries[exists]


def _in_stock(used: Integers, wanted: Integers, quantities: Integers) -> Integers:
    """Return which choices leave no stock row overdrawn."""
    after = np.column_stack([used, wanted])
    enough = [(after == rows[:, None]).sum(axis=1) <= quantities[rows] for rows in wanted.T]
    return np.flatnonzero(np.logical_and(*enough))
