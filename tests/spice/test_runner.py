"""The runner with real ngspice, and with stand-in programs that misbehave."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import opamp_synth as osy
from opamp_synth.errors import InputError, SimulatorError
from opamp_synth.spice import starts
from opamp_synth.spice.rawfile import read_plots
from opamp_synth.spice.runner import Job, UnfinishedError, find_ngspice, run, run_all, run_each
from opamp_synth.spice.settings import SimulationSettings
from tests.spice.circuits import board, goal_for, lead, verify_board

SETTINGS = SimulationSettings()
posix_only = pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")


def low_pass(ohms=1000, analysis=".ac dec 5 1 1e4"):
    deck = f"low pass\nV1 a 0 DC 1 AC 1\nR1 a out {ohms}\nC1 out 0 1u\n{analysis}\n.end\n"
    return Job(deck, ("ac",))


def raw_text(name="AC Analysis", rows=1, values="0\t1.0,0.0\n\t0.5,0.25"):
    return (
        f"Title: t\nDate: today\nCommand: ngspice-45\nPlotname: {name}\nFlags: complex\n"
        f"No. Variables: 2\nNo. Points: {rows}\nVariables:\n\t0\tfrequency\tfrequency\n"
        f"\t1\tv(out)\tvoltage\nValues:\n{values}\n"
    )


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def install(script, name="ngspice"):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n", encoding="utf-8")
        (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return tmp_path / name

    return install


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.mark.parametrize("as_text", ["0", "1"])
def test_binary_and_text_results_from_a_folder_with_accents(as_text, monkeypatch, tmp_path):
    scratch = tmp_path / "à b"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("SPICE_ASCIIRAWFILE", as_text)
    (plot,) = run(low_pass(), SETTINGS)
    assert plot["V(out)"] == pytest.approx(1 / (1 + 2j * np.pi * plot.scale * 1e-3), rel=1e-12)
    assert not list(scratch.iterdir())


def test_threads_and_batches_keep_their_results_apart():
    def gains(base):
        jobs = [low_pass(base + n, ".ac lin 1 100 100") for n in range(2)]
        return [plots[0]["out"][0] for plots in run_all(jobs, SETTINGS)]

    with ThreadPoolExecutor(4) as pool:
        found = np.ravel(list(pool.map(gains, [1000, 2000, 3000, 4000])))
    ohms = np.ravel([[base, base + 1] for base in (1000, 2000, 3000, 4000)])
    assert found == pytest.approx(1 / (1 + 2e-4j * np.pi * ohms))


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ("X1 a out missing\n.ac dec 5 1 10", "missing"),
        ("V2 a 0 2\n.control\nac dec 5 1 10\nwrite x.raw\nquit\n.endc", "singular|abort"),
        (".op", "not give the results"),
    ],
)
def test_real_failures_carry_ngspices_lines(analysis, message):
    with pytest.raises(SimulatorError, match=message):
        run(low_pass(analysis=analysis), SETTINGS)


def test_one_decks_failure_does_not_lose_the_others():
    broken = low_pass(analysis="X1 a out missing\n.ac dec 5 1 10")
    failure, (plot,) = run_each([broken, low_pass(analysis=".ac lin 1 100 100")], SETTINGS)
    assert any("missing" in line for line in failure.said)
    assert plot["out"] == pytest.approx([1 / (1 + 0.2j * np.pi)])


def vectors(plots):
    return [{name: list(values) for name, values in plot.vectors.items()} for plot in plots]


@pytest.mark.parametrize("target", ["2.6(s+5)/(s+20)", "5+50/s", "1e6/(s^2+500s+1e6)"])
def test_decks_that_share_a_process_give_what_each_gives_alone(target, monkeypatch):
    batches, started, start = [], [], subprocess.Popen
    monkeypatch.setattr(starts, "run_each", lambda *a: batches.append(a[0]) or run_each(*a))
    osy.build(target, trials=0)
    jobs = [job for job in batches[0] if job.is_brief]
    alone = [vectors(run(job, SETTINGS)) for job in jobs]
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(a) or start(*a, **k))
    # Each deck runs both before and after each other one.
    assert [vectors(plots) for plots in run_all(jobs * 2, SETTINGS)] == alone * 2
    assert len(jobs) >= 4 and len(started) == 1


def test_options_and_failures_stay_with_their_own_deck_in_a_shared_process():
    def job(line):
        block = ".control\nac lin 1 100 100\nwrite x.raw v(out)\nquit\n.endc"
        return replace(low_pass(analysis=f"{line}\n{block}"), is_brief=True)

    jobs = [job(".options rshunt=1k"), job("*"), job("X1 a out missing"), job("V2 a 0 2"), job("*")]
    plain, shunted = 1 / (1 + 0.2j * np.pi), 1 / (2 + 0.2j * np.pi)
    gains = [plots[0]["out"][0] for plots in run_all(jobs[:2], SETTINGS)]
    assert gains == pytest.approx([shunted, plain])
    *_, missing, singular, (last,) = run_each(jobs, SETTINGS)
    assert "missing" in str(missing) and "missing" not in str(singular)
    assert isinstance(singular, SimulatorError) and last["out"] == pytest.approx([plain])


@posix_only
def test_one_decks_hang_does_not_lose_the_others(stand_in):
    stand_in(f"grep -q hang deck.cir && exec sleep 60; echo '{raw_text()}' > results.raw")
    late, (plot,) = run_each([Job("hang", ("ac",)), low_pass()], SimulationSettings(timeout=2))
    assert isinstance(late, SimulatorError) and plot["out"] == [0.5 + 0.25j]


@pytest.mark.parametrize("is_brief", [True, False])
def test_a_hang_loses_no_result_or_failure_of_a_shared_process(is_brief):
    def job(line="*", commands="*"):
        block = f".control\n{commands}\nac lin 1 100 100\nwrite x.raw v(out)\nquit\n.endc"
        return replace(low_pass(analysis=f"{line}\n{block}"), is_brief=True)

    hang = replace(job(commands="while 1\nend"), is_brief=is_brief)
    jobs = [job(), hang, job("X1 a out missing"), job()]
    (first,), late, missing, (last,) = run_each(jobs, SimulationSettings(timeout=1.5))
    assert isinstance(late, UnfinishedError) and "missing" in str(missing)
    assert [*first["out"], *last["out"]] == pytest.approx([1 / (1 + 0.2j * np.pi)] * 2)


def test_a_later_versions_header_is_read():
    assert read_plots(raw_text().encode())[0]["out"] == [0.5 + 0.25j]


@posix_only
@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 'Fatal: out of memory'; exit 7", "(?s)exit code 7.*out of memory"),
        ("kill -SEGV $$", "exit code -11"),
        ("exit 0", "not give the results"),
        ("head -c 5000 /dev/urandom | tee results.raw", "not give the results"),
        (f"echo '{raw_text('constants')}' > results.raw", "did not run"),
        (f"echo '{raw_text(rows=5)}' > results.raw", "cut short"),
        (f"echo '{raw_text(values='0 1,0 nan,0')}' > results.raw", "not finite"),
        (f"echo '{raw_text()}' > results.raw; echo 'ac simulation(s) aborted'", "gave up"),
    ],
    ids=["error", "crash", "silence", "rubbish", "constants", "short", "nan", "aborted"],
)
def test_a_broken_ngspice_is_never_a_result(stand_in, script, message):
    stand_in(script)
    with pytest.raises(SimulatorError, match=message):
        run(low_pass(), SETTINGS)


@posix_only
@pytest.mark.parametrize(
    ("edit", "message"),
    [("s/^R4 .*/R4 sum2 out 25000/", "disagrees"), ("s/^ac dec [0-9]*/ac dec 3/", "did not sweep")],
)
def test_plausible_results_of_another_circuit_or_sweep_are_refused(stand_in, edit, message):
    real = find_ngspice(SETTINGS)
    stand_in(
        f"for deck in *deck.cir; do sed '{edit}' $deck > new; mv new $deck; done\n"
        f"exec '{real}' -b -n deck.cir"
    )
    with pytest.raises(SimulatorError, match=message):
        verify_board(board(lead(), "ideal"), goal_for(lead()), SETTINGS)


@posix_only
def test_a_hang_is_stopped(stand_in, tmp_path):
    stand_in(f"echo $$ >> '{tmp_path}/pids'; echo stuck; exec sleep 60")
    with pytest.raises(SimulatorError, match=r"(?s)did not finish in 1 s.*stuck"):
        run_all([low_pass()] * 2, SimulationSettings(timeout=1))
    assert [is_alive(int(pid)) for pid in (tmp_path / "pids").read_text().split()] == [False] * 2


@posix_only
def test_an_interrupt_leaves_no_child(stand_in, tmp_path):
    stand_in(f"echo $$ > '{tmp_path}/new'; mv '{tmp_path}/new' '{tmp_path}/pid'; exec sleep 60")
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from opamp_synth.spice.runner import *\n"
        "run(Job('t', ()), SimulationSettings())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as parent:
        while not (tmp_path / "pid").exists() and parent.poll() is None:
            time.sleep(0.05)
        time.sleep(0.1)
        parent.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in parent.communicate()[1]
    assert not is_alive(int((tmp_path / "pid").read_text()))


@posix_only
def test_the_console_program_is_preferred(stand_in):
    console = stand_in("exit 0", "ngspice_con")
    assert find_ngspice(SETTINGS) == str(console)


def test_without_ngspice(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = verify_board(board(lead()), goal_for(lead()), SETTINGS)
    (warning,) = [finding for finding in result.findings if finding.status == "warn"]
    assert (result.engine, result.passed) == ("builtin", True)
    assert list(result.decks) == ["ac.cir", "ac_ideal.cir"]
    assert "ngspice was not used" in warning.text
    assert "apt install ngspice" in warning.advice
    assert [f.values["run"] for f in result.findings if f.status == "skipped"] == ["step", "sine"]
    with pytest.raises(SimulatorError, match="not found"):
        verify_board(board(lead()), goal_for(lead()), SimulationSettings("ngspice"))


@pytest.mark.parametrize("bad", [{"simulator": "ltspice"}, {"timeout": 0}, {"amplitude": np.nan}])
def test_bad_settings(bad):
    with pytest.raises(InputError):
        SimulationSettings(**bad)
