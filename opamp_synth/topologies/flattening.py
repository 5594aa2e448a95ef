"""Turn stages into a netlist, and recover the stages from one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, count, islice, pairwise

from opamp_synth.circuit.ic import IC_REF, Ic
from opamp_synth.circuit.netlist import GROUND, Amplifier, Netlist, Part
from opamp_synth.circuit.testbench import Testbench
from opamp_synth.errors import InputError
from opamp_synth.lti.transfer import Transfer
from opamp_synth.topologies.ic_stages import template_for
from opamp_synth.topologies.impedance import Element, Impedance, Parallel, Series, elements
from opamp_synth.topologies.stages import (
    COMMON,
    INPUT,
    OUTPUT,
    PLUS,
    SUMMING,
    Branch,
    Circuit,
    Stage,
)
from opamp_synth.topologies.templates import TEMPLATES

_Edge = tuple[str, str, Impedance]

REWIRED_ADVICE = "Change only the values here; `check` verifies any other wiring."
# A recovered branch runs from a signal, or else from the earlier of these to the later.
_FLOW = (COMMON, PLUS, SUMMING, OUTPUT)


def flatten(circuit: Circuit, amplifier_refs: Sequence[str]) -> Netlist:
    """Turn the stages' trees into parts and nodes; amplifier i belongs to stage i.

    Node `0` is signal ground. Each part's first node is the one nearer its branch's source.
    """
    inner_nodes = (f"n{number}" for number in count(1))
    parts: list[Part] = []
    amplifiers = Netlist()
    for index, stage in enumerate(circuit.stages):
        for branch in stage.branches:
            start, end = circuit.node(index, branch.source), circuit.node(index, branch.end)
            parts += _connect(branch.impedance, start, end, inner_nodes)
        plus, minus, out = (circuit.node(index, pin) for pin in (stage.plus, SUMMING, OUTPUT))
        amplifiers += stage.devices(amplifier_refs[index], plus, minus, out)
    return Netlist(tuple(parts)) + amplifiers


def _connect(tree: Impedance, start: str, end: str, inner_nodes: Iterator[str]) -> list[Part]:
    if isinstance(tree, Element):
        return [Part(tree.ref, tree.value, (start, end))]
    if isinstance(tree, Parallel):
        spans = [(start, end)] * len(tree.items)
    else:
        inner = islice(inner_nodes, len(tree.items) - 1)
        spans = list(pairwise([start, *inner, end]))
    return [
        part
        for item, span in zip(tree.items, spans, strict=True)
        for part in _connect(item, *span, inner_nodes)
    ]


def realised_transfer(circuit: Circuit) -> Transfer:
    """Return V(out)/V(in) with ideal op-amps, sign included."""
    from opamp_synth.circuit.exact import ideal_transfer

    refs = [f"U{number}" for number in range(len(circuit.stages))]
    return ideal_transfer(Testbench(flatten(circuit, refs)))


def recover(netlist: Netlist, ic: Ic | None = None) -> Circuit:
    """Return the stages that `flatten` would turn into this netlist, with any IC's amplifier."""
    amplifiers = netlist.amplifiers
    if ic:
        amplifiers += (Amplifier(IC_REF, GROUND, ic.minus, ic.out),)
    shared = {"in": INPUT, GROUND: COMMON} | {amp.out: i for i, amp in enumerate(amplifiers)}
    own = [(amp.minus, i, SUMMING) for i, amp in enumerate(amplifiers)]
    own += [(amp.plus, i, PLUS) for i, amp in enumerate(amplifiers) if amp.plus not in shared]
    terminals = shared | {node: terminal for node, _, terminal in own}
    if len(terminals) != 2 + len(amplifiers) + len(own) or "out" not in shared:
        raise InputError(f"The op-amps are not separate stages from in to out. {REWIRED_ADVICE}")
    owners = {node: index for node, index, _ in own}

    branches: list[list[Branch]] = [[] for _ in amplifiers]
    edges = [(*part.nodes, Element(part.kind, part.value, part.ref)) for part in netlist.parts]
    for start, end, tree in _reduced(list(edges), set(terminals)):
        # A branch belongs to the stage whose input it touches, or whose output it grounds.
        stages = {owners[node] for node in (start, end) if node in owners}
        if not stages and GROUND in (start, end):
            stages = {shared.get(node, INPUT) for node in (start, end)} - {INPUT, COMMON}
        if len(stages) != 1 or not {start, end} <= terminals.keys():
            ref = next(elements(tree)).ref
            raise InputError(f"{ref} is not part of a stage's input or feedback. {REWIRED_ADVICE}")
        (index,) = stages
        ends = (OUTPUT if terminals[node] == index else terminals[node] for node in (start, end))
        source, sink = sorted(ends, key=_place_in_flow)
        branches[index].append(Branch(source, tree, sink))
    found = tuple(
        _recognised(wired, terminals[amp.plus], amp.ref, ic)
        for wired, amp in zip(branches, amplifiers, strict=True)
    )
    _check_fed(found)
    return Circuit(found, shared["out"])


def _place_in_flow(terminal: int) -> int:
    return _FLOW.index(terminal) if terminal in _FLOW else -1


def _recognised(branches: list[Branch], plus: int, ref: str, ic: Ic | None) -> Stage:
    """Return the stage of the first template that is wired so."""
    ordered = sorted(branches, key=lambda b: (_place_in_flow(b.end), _place_in_flow(b.source)))
    if ic and (own := template_for(ic)(tuple(ordered), plus, ic=ic)).is_well_formed():
        return own
    if ic:
        raise InputError(f"The parts are no usual network for the IC's {ic.kind}. {REWIRED_ADVICE}")
    for template in TEMPLATES:
        if (stage := template(tuple(ordered), plus)).is_well_formed():
            return stage
    families = " or ".join(template.family for template in TEMPLATES)
    raise InputError(
        f"{ref} is not wired as an {families} stage, with both an input and feedback. "
        f"{REWIRED_ADVICE}"
    )


def _check_fed(stages: Sequence[Stage]) -> None:
    fed = {INPUT}
    for _ in stages:
        fed |= {i for i, stage in enumerate(stages) if fed & set(stage.sources)}
    if len(fed) <= len(stages):
        raise InputError(f"The input does not reach every stage. {REWIRED_ADVICE}")


def _reduced(edges: list[_Edge], terminals: set[str]) -> list[_Edge]:
    """Merge edges in series and in parallel until none is left to merge, pairs first."""
    while True:
        degree = Counter(node for edge in edges for node in edge[:2])
        inner = {node for node, n in degree.items() if n == 2 and node not in terminals}
        merges = [
            (len({p.kind for edge in (a, b) for p in elements(edge[2])}), j - i, i, j, merged)
            for (i, a), (j, b) in combinations(enumerate(edges), 2)
            if (merged := _merge(a, b, inner))
        ]
        if not merges:
            return edges
        *_, i, j, merged = min(merges, key=lambda merge: merge[:3])
        edges[i] = merged
        del edges[j]


def _merge(a: _Edge, b: _Edge, inner: set[str]) -> _Edge | None:
    ends, other = set(a[:2]), set(b[:2])
    if len(ends) < 2 or len(other) < 2:
        return None
    if ends == other:
        return a[0], a[1], _joined(Parallel, a[2], b[2])
    if ends & other & inner:
        return (ends - other).pop(), (other - ends).pop(), _joined(Series, a[2], b[2])
    return None


def _joined(join: type[Series] | type[Parallel], *trees: Impedance) -> Impedance:
    """Join the trees, opening any of the same joint unless it is a pair."""
    items: list[Impedance] = []
    for tree in trees:
        mixed = len({part.kind for part in elements(tree)}) > 1
        items += (
            tree.items
            if isinstance(tree, Series | Parallel) and type(tree) is join and mixed
            else [tree]
        )
    return join(tuple(items))
