"""The search and the tolerance run, inside one process."""

import statistics
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

import opamp_synth as osy
from benchmarks.measuring import Row, seconds
from benchmarks.published import TARGETS, comparisons
from benchmarks.samples import (
    LEAD,
    fast_leads_and_lags,
    is_e6,
    leads_and_lags,
    rounding_error,
    rounding_spread,
    stable_target,
)
from benchmarks.tolerance_baseline import alter_loop
from opamp_synth.checks.stability import GOOD_MARGIN, solved_margin
from opamp_synth.checks.tolerance.monte_carlo import monte_carlo
from opamp_synth.checks.tolerance.sampling import sample_values
from opamp_synth.errors import UnrealisableError
from opamp_synth.flow.options import Options
from opamp_synth.flow.realise import realise
from opamp_synth.lti.transfer import Transfer
from opamp_synth.synthesis import part_values

_TRIALS = 10_000
_NOMINAL = {"r_tol": 0, "c_tol": 0}
# A board that may be further off than this is of little use without trimming.
_WIDE_SPREAD = 0.2


def real_boards() -> Iterator[Row]:
    """Default circuits with default tolerances, against the textbook form rounded by hand."""
    targets = leads_and_lags(200)
    built = [osy.build(target, simulator="builtin") for target in targets]
    median = statistics.median(r.tolerance.error_p95 for r in built if r.tolerance)
    by_hand = f"R1 = 10k and round: {statistics.median(map(rounding_spread, targets)):.1%}"
    name = "200 leads and lags, median 95th percentile"
    yield Row(name, f"{median:.2%}", by_hand, "5%", median <= 0.05)
    ringing = sum(map(_rings, built))
    yield Row("The same, ringing from a 0 Ω source", str(ringing), "", "0", not ringing)
    capacitors = ([p.value for p in r.board.netlist.parts if p.kind == "C"] for r in built)
    share = statistics.mean(all(map(is_e6, values)) for values in capacitors)
    yield Row("The same, with only E6 capacitors", f"{share:.1%}", "", "90%", share >= 0.9)

    generator, passed = np.random.default_rng(0), []
    for order in (1, 2, 3, 4, 5, 6) * 20:
        with suppress(UnrealisableError):
            result = osy.build(stable_target(generator, order), simulator="builtin")
            passed += [result] * result.passed
    wide = sum(r.tolerance.error_p95 > _WIDE_SPREAD for r in passed if r.tolerance)
    ringing = sum(map(_rings, passed))
    figure = f"{wide} of {len(passed)} over {_WIDE_SPREAD:.0%}; {ringing} ring"
    yield Row("Passes of order 1 to 6, 95th percentile", figure, "", "none rings", not ringing)


def fast_corners() -> Iterator[Row]:
    """Leads and lags that strain the op-amp, verified in ngspice."""
    built = [osy.build(target, trials=0) for target in fast_leads_and_lags(200)]
    passed = [result for result in built if result.passed]
    narrowed = sum(result.goal.narrowed_from is not None for result in passed)
    fastest = sum(result.board.opamp.gbw_hz > 60e6 for result in passed)
    figure = f"{len(passed)} pass: {narrowed} on a narrowed band, {fastest} with over 60 MHz"
    name = f"{len(built)} leads and lags with a corner from 1 to 20 kHz"
    yield Row(name, figure, "", "98%", len(passed) >= 0.98 * len(built))


def _rings(result: osy.Result) -> bool:
    margin = solved_margin(replace(result.testbench, source_ohms=0.0), result.goal.target)
    return margin is not None and margin.degrees < GOOD_MARGIN


def accuracy() -> Iterator[Row]:
    """Random leads and lags in the textbook form with exact parts, and the published cases."""
    targets = leads_and_lags(200)
    options = {"no_pairs": True, "opamp": "ideal", "simulator": "builtin", "trials": 0}
    options |= _NOMINAL | {"topology": "standard"}
    ours = [osy.build(target, **options).error for target in targets]
    naive = [rounding_error(target) for target in targets]
    median, factor = statistics.median(ours), statistics.median(naive) / statistics.median(ours)
    yield Row(
        "Textbook form and exact parts, median error",
        f"{median:.2%}: {factor:.1f}× less",
        f"R1 = 10k and round: {statistics.median(naive):.2%}",
        "0.6%, 10× less",
        median <= 0.006 and factor >= 10,
    )
    yield Row("The same, worst", f"{max(ours):.2%}", f"{max(naive):.1%}", "2%", max(ours) <= 0.02)
    worst = max(osy.build(t, opamp="ideal", trials=0).verification.error for t in TARGETS.values())
    yield Row(
        f"{len(TARGETS)} published, worst in ngspice", f"{worst:.2%}", "", "2%", worst <= 0.02
    )


def search() -> Iterator[Row]:
    """Type III networks on E96 and E12, as one op-amp, with the tables of parts made afresh."""

    def cold(target: Transfer) -> None:
        part_values.series_singles.cache_clear()
        part_values.series_pairs.cache_clear()
        realise(target, Options.parse(resistors="E96", polarity="inverted", opamp="ideal"))

    targets = [Transfer.of(num, den) for num, den in TARGETS.values() if len(den) == 4]
    targets += [osy.type3(crossover="10kHz", gain=2, boost=boost) for boost in range(90, 160, 10)]
    slowest = max(seconds(partial(cold, target), repeats=3) for target in targets)
    name = f"Type III search, worst of {len(targets)}"
    yield Row(name, f"{slowest:.2f} s", "", "0.3 s", slowest <= 0.3)


def tolerances() -> Iterator[Row]:
    """The whole tolerance analysis against an ngspice loop over the same boards."""
    lead = osy.build(LEAD)
    settings = replace(lead.tolerances, trials=_TRIALS)
    values = sample_values(lead.testbench.signal_parts, settings, _TRIALS)
    run = partial(monte_carlo, lead.testbench, lead.goal, settings, None, lead.board.closed_form)
    usual = partial(alter_loop, lead.board, lead.goal.band, len(lead.goal.omega), values, False)
    # In turn, so that a busy moment slows both.
    rounds = [(seconds(run, repeats=9), seconds(usual)) for _ in range(3)]
    ours, loop = map(statistics.median, zip(*rounds, strict=True))
    figure, baseline = f"{ours:.3f} s: {loop / ours:.0f}× faster", f"`alter` loop: {loop:.1f} s"
    yield Row(f"{_TRIALS:,} trials of a lead", figure, baseline, "200×", loop / ours >= 200)


def published_table() -> Iterator[str]:
    """Yield the comparison with the authors' own parts, as Markdown."""
    yield "| Source | Series | Authors' parts | Ours, single parts | Ours, pairs allowed |"
    yield "|---|---|---|---|---|"
    for case in comparisons():
        paired = f"{case.with_pairs:.1%} with {case.pairs}" if case.pairs else "none needed"
        errors = f"{case.theirs:.1%} | {case.single_parts:.1%} | {paired}"
        yield f"| {case.source} | {case.series} | {errors} |"
