"""The command as a user runs it: a real process, its streams, its exit code and its folder."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.synthesis.helpers import stated_and_true_error

LEAD = "2.6(s+5)/(s+20)"
COMMAND = [sys.executable, "-m", "opamp_synth"]
FILES = "design.json schematic.svg schematic.png bode.png bom.csv report.html circuit.cir ac.cir"

posix = pytest.mark.skipif(os.name != "posix", reason="uses a shell script and signals")


def run(*arguments, cwd=None, **environment):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"} | environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )


def broken_ngspice(folder, script):
    """Return a PATH whose ngspice is this script."""
    (folder / "bin").mkdir()
    program = folder / "bin" / "ngspice"
    program.write_text(f"#!/bin/sh\n{script}\n", encoding="utf-8")
    program.chmod(0o755)
    return f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"


def test_build_leaves_a_folder_for_the_lab(tmp_path):
    folder = tmp_path / "mon café" / "lead 1"
    folder.mkdir(parents=True)
    (folder / "notes.txt").write_text("mine")
    done = run("build", LEAD, "-o", folder, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert {*FILES.split(), "notes.txt"} <= {path.name for path in folder.iterdir()}
    assert (folder / "notes.txt").read_text() == "mine"
    design = json.loads(done.stdout)
    assert design == json.loads((folder / "design.json").read_text(encoding="utf-8"))
    stated, true = stated_and_true_error(design)
    assert stated == pytest.approx(true, rel=0.01)
    bench = subprocess.run(["ngspice", "-b", "ac.cir"], cwd=folder, capture_output=True, check=True)
    assert b"rror" not in bench.stderr


def test_a_negative_target_needs_no_dashes_and_nothing_is_written_without_o(tmp_path):
    done = run("build", "-" + LEAD, "--supply", "-12..12", "--fix", "C1=1u", cwd=tmp_path)
    assert done.returncode == 0
    assert "-2.6(s + 5)/(s + 20)" in done.stdout and "±12 V" in done.stdout
    assert "zero at 5 rad/s (0.796 Hz)" in done.stdout
    assert done.stdout.splitlines()[-1].startswith("PASS")
    assert not list(tmp_path.iterdir())


def test_a_miss_exits_1_and_still_writes(tmp_path):
    done = run("build", LEAD, "--no-pairs", "--max-error", "0.001%", "-o", tmp_path)
    assert done.returncode == 1
    assert "the limit is 0.001%" in " ".join(done.stdout.split())
    assert json.loads((tmp_path / "design.json").read_text(encoding="utf-8"))["passed"] is False


@pytest.mark.parametrize(
    "arguments",
    [
        ["build", "2.6(s+5/(s+20)"],
        ["build", "1/(s+1e-9)"],
        ["build", LEAD, "--band", "1..10"],
        ["build", LEAD, "--colour", "red"],
        ["build", "missing.toml"],
        ["design", "--pm", "50"],
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments):
    done = run(*arguments, "--json", "-o", "out", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Error" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_without_ngspice_the_verdict_says_so(tmp_path):
    done = run("build", LEAD, PATH=str(tmp_path))
    assert done.returncode == 0
    assert "ngspice was not used" in done.stdout and "install" in done.stdout
    assert "verified without ngspice" in done.stdout
    demanded = run("build", LEAD, "--simulator", "ngspice", PATH=str(tmp_path))
    assert demanded.returncode == 3 and "install" in demanded.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it stands in for a full disk")
@pytest.mark.parametrize(("output", "code"), [(">/dev/full", 2), (">&-", 0)])
def test_output_that_cannot_be_written_is_no_miss(output, code):
    command = [sys.executable, "-m", "opamp_synth", "build", "2", "--trials", "0"]
    done = subprocess.run(["sh", "-c", f'"$@" {output}', "sh", *command], capture_output=True)
    assert (done.returncode, b"No space" in done.stderr) == (code, bool(code))
    assert len(done.stderr.splitlines()) == bool(code)


@pytest.mark.parametrize("target", ["1e4/(s^2+1e4)", "(s^2+1e4)/(s+100)^2"])
def test_a_band_that_lies_on_an_undamped_root_is_refused(target):
    done = run("build", target, "--band", "99rad/s..101rad/s")
    assert done.returncode == 2 and "Widen --band" in done.stderr


def test_a_console_that_is_not_utf_8():
    done = run("build", "(s+0.01)/(s+0.001)", "--trials", "0", PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert "+/-15 V" in done.stdout and "Mohm" in done.stdout and "?" not in done.stdout


@posix
@pytest.mark.parametrize(
    "script", ["echo rubbish", "echo 'Error: boom' >&2; kill -SEGV $$", "sleep 60"]
)
def test_a_broken_ngspice_exits_3(tmp_path, script):
    path = broken_ngspice(tmp_path, script)
    done = run("build", LEAD, "--timeout", "0.5", "-o", tmp_path / "out", PATH=path)
    assert (done.returncode, done.stdout) == (3, "")
    assert "ngspice" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@posix
@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_no_child_and_the_earlier_results(tmp_path, interruption):
    pids, folder = tmp_path / "pids", tmp_path / "out"
    folder.mkdir()
    (folder / "design.json").write_text("earlier")
    path = broken_ngspice(tmp_path, f"echo $$ >>'{pids}'; exec sleep 60")
    process = subprocess.Popen(
        [*COMMAND, "build", LEAD, "-o", folder],
        env=os.environ | {"PATH": path},
        stderr=subprocess.PIPE,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not pids.exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(interruption)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    for pid in pids.read_text().split():
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)
    assert [(p.name, p.read_text()) for p in folder.iterdir()] == [("design.json", "earlier")]


def test_a_plain_build_imports_nothing_heavy():
    done = run("build", LEAD, "--json", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {
        "scipy",
        "control",
        "matplotlib",
        "schemdraw",
        "jinja2",
        "rich",
        "openpyxl",
    }


@posix
def test_scripts_run_works_from_any_folder(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "run"
    done = subprocess.run([script, "--version"], cwd=tmp_path, capture_output=True, check=True)
    assert done.stdout.startswith(b"opamp-synth 0.")


@posix
def test_set_up_announces_ngspice_and_goes_on_if_it_cannot_be_had(tmp_path):
    root = tmp_path / "a clone"
    shutil.copytree(Path(__file__).parents[2] / "scripts", root / "scripts")
    (root / ".venv" / "bin").mkdir(parents=True)
    (root / ".venv" / "installed-run").write_text(f"{root.resolve()}\n")
    for path, script in {
        root / ".venv" / "bin" / "python": 'echo "ran $*"',
        tmp_path / "apt-get": "exit 100",
        tmp_path / "id": "echo 0",
    }.items():
        path.write_text(f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
    first, second = (
        subprocess.run(
            [root / "scripts" / "run", "build"],
            env={"PATH": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert "installing it with: apt-get" in first.stderr and "built-in solver" in first.stderr
    assert first.stdout == second.stdout == "ran -P -m opamp_synth build\n"
    assert second.stderr == ""
