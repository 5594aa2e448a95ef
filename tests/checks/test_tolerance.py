"""The tolerance run, against ngspice on the same samples and against brute force."""

import itertools
import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import opamp_synth as osy
from benchmarks.tolerance_baseline import alter_loop
from opamp_synth.checks.tolerance.monte_carlo import monte_carlo
from opamp_synth.checks.tolerance.sampling import Population, draw, sample_values, tolerances_of
from opamp_synth.checks.tolerance.sensitivity import search_extremes
from opamp_synth.checks.tolerance.settings import ToleranceSettings
from opamp_synth.errors import InputError
from opamp_synth.lti.goal import Goal
from opamp_synth.topologies.board import Board
from opamp_synth.topologies.impedance import capacitor, parallel, resistor
from opamp_synth.topologies.inverting import inverting
from opamp_synth.topologies.response import response
from opamp_synth.topologies.stages import INPUT, Branch, Circuit
from opamp_synth.units import format_yield
from tests.loop.loop_cases import LEAD, designed, tf

PI = tf([5, 50], [1, 0])
NOTCH = tf([1, 200, 1e6], [1, 1400, 1e6])
RESONANCE = tf([1e6], [1, 20, 1e6])
TWO_LEADS = tf([100, 600, 800], [1, 60, 800])


def analyse(board, goal, settings, progress=None, fast=True):
    closed_form = board.closed_form if fast else None
    return monte_carlo(board.testbench, goal, settings, progress, closed_form)


def inverter():
    stage = inverting((Branch(INPUT, resistor(1e4)),), resistor(1e4))
    return Board(Circuit((stage,), 0).numbered()), Goal(tf([1], [1]), -1, (1, 1e3), 0.01)


def plain_errors(board, goal, values):
    columns = {ref: np.asarray(column)[:, None] for ref, column in values.items()}
    return np.abs(response(board.circuit, goal.omega, columns) / goal.wanted() - 1).max(axis=1)


def every_corner(board, goal, settings):
    parts = list(board.circuit.elements())
    signs = np.array(list(itertools.product((-1, 1), repeat=len(parts)))).T
    values = {p.ref: p.value * (1 + s * settings.of(p)) for p, s in zip(parts, signs, strict=True)}
    return plain_errors(board, goal, values).max()


@pytest.mark.parametrize(
    ("target", "surroundings", "within"),
    [
        (LEAD, {}, 1e-5),
        (PI, {}, 1e-5),
        (NOTCH, {}, 1e-4),
        (tf([4, 2e4], [1, 2e4]), {"opamp": "LM741", "source_ohms": 50, "load_ohms": 2e3}, 2e-3),
    ],
)
@pytest.mark.parametrize("fast", [True, False], ids=["closed form", "nodal"])
def test_the_same_samples_give_the_same_errors_in_ngspice(target, surroundings, within, fast):
    board, goal = designed(target, **surroundings)
    settings = ToleranceSettings(trials=40, seed=3)
    omega, simulated = alter_loop(
        board, goal.band, 801, sample_values(board.netlist.parts, settings, 40)
    )
    errors = np.abs(simulated / goal.wanted(omega) - 1).max(axis=1)
    result = analyse(board, goal, settings, fast=fast)
    # ngspice's grid is finer than ours, which shows only at the notch.
    grid = 5e-3 if target is NOTCH else 0
    expected = pytest.approx(np.quantile(errors, [0.5, 0.95]), abs=within, rel=grid)
    assert [result.error_p50, result.error_p95] == expected
    assert result.worst_case_error >= errors.max()


def test_an_inverter_has_the_known_distribution():
    # Two uniform 1% errors add to a triangle, of which 1 − (1 − x/2%)² lies within ±x.
    result = analyse(*inverter(), ToleranceSettings(trials=20_000))
    assert result.error_p50 == pytest.approx(0.02 * (1 - 0.5**0.5), rel=0.03)
    assert result.error_p95 == pytest.approx(0.02 * (1 - 0.05**0.5), rel=0.02)
    assert (result.yield_limit, result.yield_fraction) == (0.01, pytest.approx(0.75, abs=0.01))
    assert result.worst_case_error == pytest.approx(1.01 / 0.99 - 1, rel=1e-4)


def test_a_normal_tolerance_is_three_sigma_and_is_never_exceeded():
    settings = ToleranceSettings(trials=20_000, distribution="normal")
    result = analyse(*inverter(), settings)
    assert result.error_p95 == pytest.approx(1.96 * 2**0.5 * 0.01 / 3, rel=0.03)
    values = sample_values(inverter()[0].netlist.parts, settings, 20_000)["R1"]
    assert np.abs(values / 1e4 - 1).max() <= 0.01 + 1e-12


def test_the_seed_decides_the_result():
    first, again, other = (analyse(*designed(LEAD), ToleranceSettings(seed=n)) for n in (1, 1, 2))
    assert json.dumps(first.to_dict()) == json.dumps(again.to_dict())
    assert first.error_p95 != other.error_p95


def test_few_parts_have_every_corner_tried():
    board, goal = designed(LEAD, opamp="ideal")
    result = analyse(board, goal, ToleranceSettings())
    assert result.exhaustive
    expected = every_corner(board, goal, ToleranceSettings())
    assert result.worst_case_error == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("target", [LEAD, PI, NOTCH, TWO_LEADS, tf([-1, 100], [1, 100])])
@pytest.mark.parametrize("r_tol", [0.01, 0.05])
def test_the_corner_search_finds_what_brute_force_does(target, r_tol):
    board, goal = designed(target, opamp="ideal")
    settings = ToleranceSettings(r_tol=r_tol)
    tolerances = tolerances_of(board.netlist.parts, settings)
    assert len(tolerances) <= 14
    found = search_extremes(Population(board.testbench, goal, goal.omega), tolerances, tolerances)
    assert found == pytest.approx(every_corner(board, goal, settings), rel=1e-4)


def test_a_large_circuit_is_searched_and_no_sample_beats_it():
    board, goal = designed(NOTCH * tf([1, 30], [1, 100]) * tf([1, 5e3], [1, 2e3]), opamp="ideal")
    result = analyse(board, goal, ToleranceSettings(trials=100))
    others = sample_values(board.netlist.parts, ToleranceSettings(seed=9), 2000)
    assert not result.exhaustive
    assert result.worst_case_error > plain_errors(board, goal, others).max()


def lead_with(farads):
    """A textbook lead, whose two capacitors have this value."""
    zero = 1 / (200e3 * farads)
    first, second = (parallel(resistor(ohms), capacitor(farads)) for ohms in (200e3, 100e3))
    target = tf([1, zero], [1, 2 * zero])
    board = Board(Circuit((inverting((Branch(INPUT, first),), second),), 0).numbered())
    return board, Goal(target, -1, (zero / 10, 20 * zero), 0.02)


@pytest.mark.parametrize(("farads", "grade"), [(1e-9, 0.01), (4.7e-9, 0.025), (390e-9, None)])
def test_only_grades_that_are_made_in_the_value_are_advised(farads, grade):
    board, goal = lead_with(farads)
    settings = ToleranceSettings(trials=300)
    tightening = analyse(board, goal, settings).tightening
    assert (tightening and tightening.tolerances.get("C1")) == grade
    assert ("c_tol" in settings.improvable(board.netlist.parts)) == (grade is not None)


def test_the_capacitors_rank_first_and_tightening_them_does_what_it_says():
    board, goal = lead_with(1e-9)
    result = analyse(board, goal, ToleranceSettings())
    assert {part.ref for part in result.ranking[:2]} == {"C1", "C2"}
    assert result.ranking[0].error == pytest.approx(0.05, rel=0.1)
    assert result.tightening.tolerances == {"C1": 0.01, "C2": 0.01}
    after = analyse(board, goal, ToleranceSettings(by_ref=result.tightening.tolerances))
    assert result.tightening.error_p95 == pytest.approx(after.error_p95, rel=0.005)
    assert result.findings[0].values["tightening"].values["first"].values["refs"] == ["C1", "C2"]


def test_exact_parts_leave_the_nominal_error_and_nothing_to_tighten():
    board, goal = designed(LEAD, opamp="ideal")
    result = analyse(board, goal, ToleranceSettings(trials=1, r_tol=0, c_tol=0))
    nominal = goal.error(response(board.circuit, goal.omega))
    assert [result.error_p50, result.worst_case_error] == pytest.approx([nominal] * 2, abs=1e-6)
    assert result.tightening is None


def test_the_spread_holds_nine_boards_in_ten():
    board, goal = designed(LEAD, opamp="ideal")
    spread = analyse(board, goal, ToleranceSettings()).spread
    values = sample_values(board.netlist.parts, ToleranceSettings(seed=5), 2000)
    columns = {ref: column[:, None] for ref, column in values.items()}
    ratio = response(board.circuit, spread.omega, columns) / goal.wanted(spread.omega)
    for found, (low, high) in (
        (20 * np.log10(np.abs(ratio)), spread.gain_db),
        (np.angle(ratio, deg=True), spread.phase_deg),
    ):
        assert ((found > low) & (found < high)).mean(axis=0) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "info"),
        ({"min_yield": 0.9}, "fail"),
        ({"min_yield": 0.9, "yield_limit": 0.1}, "pass"),
        ({"min_yield": 0.9, "r_tol": 0.001, "c_tol": 0.005}, "pass"),
    ],
)
def test_only_a_least_yield_can_fail_a_design(changes, status):
    findings = analyse(*designed(LEAD), ToleranceSettings(**changes)).findings
    assert [finding.status for finding in findings] == ["info", status]


def test_beside_specs_the_least_yield_needs_its_own_limit():
    settings = ToleranceSettings(min_yield=0.9)
    assert settings.beside_specs().min_yield is None
    assert replace(settings, yield_limit=0.1).beside_specs().min_yield == 0.9


def test_a_yield_is_never_rounded_up():
    assert [format_yield(share) for share in (0.9999, 1, 0.29)] == ["99.9%", "100%", "29%"]


def test_a_long_run_reports_progress_and_keeps_one_number_a_trial():
    seen = []
    tracemalloc.start()
    analyse(*inverter(), ToleranceSettings(trials=100_000), lambda *step: seen.append(step))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == sorted(seen) and len(seen) > 3 and seen[-1] == (100_000, 100_000)
    assert peak < 20e6


@pytest.mark.parametrize(
    "changes",
    [
        {"trials": -1},
        {"trials": 10**9},
        {"seed": -1},
        {"distribution": "lumpy"},
        {"c_tol": 1.0},
        {"trials": 0, "min_yield": 0.9},
    ],
)
def test_senseless_settings_are_refused(changes):
    with pytest.raises(InputError):
        ToleranceSettings(**changes)


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("c_tol", [0.05, 0.5])
@pytest.mark.parametrize("target", [LEAD, PI, NOTCH, TWO_LEADS, RESONANCE])
def test_an_interpolated_run_gives_the_figures_of_every_frequency(target, c_tol, fast):
    board, goal = designed(target)
    settings = ToleranceSettings(trials=3000, c_tol=c_tol, yield_limit=0.04)
    changes = next(draw(board.testbench.signal_parts, settings, settings.trials))
    boards = Population(board.testbench, goal, goal.omega, board.closed_form if fast else None)
    errors = boards.errors(changes * tolerances_of(boards.parts, settings))
    figures = [*np.quantile(errors, [0.5, 0.95]), np.mean(errors <= 0.04)]
    runs = (replace(settings, min_yield=least) for least in (None, 0.5))
    quick, judged = (analyse(board, goal, run, fast=fast) for run in runs)
    assert [judged.error_p50, judged.error_p95] == pytest.approx(figures[:2], rel=1e-6)
    assert [quick.error_p50, quick.error_p95] == pytest.approx(figures[:2], rel=1e-4)
    assert quick.yield_fraction == judged.yield_fraction == figures[2]
    assert quick.worst_case_error >= errors.max() * (1 - 1e-6)


@pytest.mark.parametrize(("c_tol", "is_few"), [(0.01, True), (0.5, False)])
def test_a_resonance_is_interpolated_only_while_it_moves_little(c_tol, is_few):
    board, goal = designed(RESONANCE)
    settings, sizes = ToleranceSettings(trials=4000, c_tol=c_tol), []

    def counted(s, values, inverse_gain):
        sizes.append(len(s) * max(map(len, values.values()), default=1))
        return board.closed_form(s, values, inverse_gain)

    monte_carlo(board.testbench, goal, settings, None, counted)
    assert (sum(sizes) < settings.trials * len(goal.omega)) == is_few


@pytest.mark.parametrize("sign", [1, -1])
def test_the_plotted_band_holds_the_percentiles_of_gain_and_phase(sign):
    board, goal = designed(NOTCH)
    goal, settings = replace(goal, sign=sign * goal.sign), ToleranceSettings(trials=500)
    boards = Population(board.testbench, goal, goal.omega)
    changes = next(draw(boards.parts, settings, 500)) * tolerances_of(boards.parts, settings)
    ratios = sign * boards.ratios(changes)
    spread = analyse(board, goal, settings).spread
    gain, phase = (
        np.quantile(figure, [0.05, 0.95], axis=0, method="nearest")
        for figure in (20 * np.log10(np.abs(ratios)), np.angle(ratios, deg=True))
    )
    assert spread.gain_db == pytest.approx(gain, abs=0.01)
    assert (spread.phase_deg + 90 * (1 - sign) + 180) % 360 - 180 == pytest.approx(phase, abs=0.05)


@pytest.mark.parametrize("damping", [0, 2])
@pytest.mark.parametrize("c_tol", ["30%", "50%"])
def test_boards_far_from_their_target_are_run_as_at_every_frequency(damping, c_tol):
    options = {"r_tol": "20%", "c_tol": c_tol, "simulator": "builtin"}
    quick, judged = (
        osy.build(f"1e4/(s^2+{damping}s+1e4)", min_yield=least, **options).tolerance
        for least in (None, 0.5)
    )
    assert quick.error_p95 == pytest.approx(judged.error_p95, rel=1e-4)
    assert quick.yield_fraction == judged.yield_fraction


def test_exact_parts_are_offered_no_better_grade():
    result = osy.build("1e4/(s^2+1e4)", r_tol=0, c_tol=0, opamp="ideal", simulator="builtin")
    assert result.tolerance.tightening is None and result.tolerance.yield_fraction == 1
