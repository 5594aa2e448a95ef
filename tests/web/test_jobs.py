"""The page's calls of the library: errors and their fields, files, and the command."""

import json
import re
import subprocess
from pathlib import Path

import control as ct
import pytest

from opamp_synth.flow import build
from opamp_synth.flow.options import OPTIONS
from opamp_synth.lti.reading import read_transfer
from opamp_synth.web.form import FIELDS, MEASUREMENT, description
from opamp_synth.web.jobs import answer
from opamp_synth.web.request import Request

EXAMPLES = Path(__file__).parents[2] / "examples"
LEAD = "2.6(s+5)/(s+20)"
FORM = description()


def draft(files=None, **fields):
    return answer("draft", Request("build", {"target": LEAD, **fields}, files or {}))


def test_every_option_but_a_model_files_has_a_field_with_a_name_of_its_own():
    assert set(OPTIONS) - {field["name"] for field in FORM["fields"]} == {"pin_order"}
    labels = [field["label"] for field in FORM["fields"]]
    assert len(set(labels)) == len(labels)


def test_no_field_speaks_as_the_commands_help_does():
    for field in FORM["fields"]:
        assert not re.search(r"--|[Rr]epeat", field["help"])
        assert not re.fullmatch(r"(e\.g\. )?[A-Z]+", field["placeholder"])


def test_every_example_gives_a_circuit_and_every_named_form_reads():
    for example in FORM["examples"]:
        if example["command"] == "build":
            found = draft(**example["fields"])
            assert set(found) == {"circuit"}, example
            json.dumps(found, allow_nan=False)
    assert all(
        read_transfer(text).num for forms in FORM["forms"].values() for text in forms.values()
    )


def test_a_draft_has_the_real_circuit_but_cannot_pass():
    options = {"plant": "100/(s(s+2))", "trials": 0}
    quick, full = build.draft(LEAD, **options), build.build(LEAD, **options)
    assert full.passed
    assert [f.code for f in quick.findings if f.status == "fail"] == ["simulation.draft"]
    assert quick.board.netlist == full.board.netlist
    assert quick.loop.realised.phase_margin == pytest.approx(full.loop.realised.phase_margin)


def test_nonsense_is_refused_beside_its_own_field_and_without_a_flag():
    # The others say how a plant's file is read, and are not looked at without one.
    names = [n for n in FIELDS if FIELDS[n]["group"] != MEASUREMENT and not n.startswith("plant_")]
    for name in names:
        command = "design" if name in ("kind", "method", "focus", "observer_speed") else "build"
        fields = {"target": LEAD, "plant": "1/(s+1)", name: "nonsense"}
        problem = answer("draft", Request(command, fields))["problem"]
        assert problem["field"] == name
        assert "--" not in json.dumps(problem)


def test_another_option_in_an_error_is_a_link():
    problem = draft(pm="50")["problem"]
    assert problem["field"] == "pm"
    assert {"option": "plant", "label": "Plant"} in problem["text"]


def test_an_error_at_a_corner_is_beside_the_plant():
    assert draft(plant="1/(s+1)\n1/(s+")["problem"]["field"] == "plant"


def test_lines_are_joined_only_where_that_keeps_their_meaning():
    for text in ("s+5\ns+20", "2.6 s + 13\n------\ns + 20", "5\n-\ns", "Kp=2\n-5/s"):
        assert draft(target=text)["problem"]["field"] == "target"
    for text in ("2.6(s+5)\n/(s+20)", "num=[2.6 13]\nden=[1 20]", f"s=tf('s');\n{LEAD}\u200b"):
        assert draft(target=text)["circuit"]["function"] == "2.6(s + 5)/(s + 20)"


def test_each_spec_has_its_own_outcome_and_the_worst_corner_is_in_view():
    fields = {"target": "8(s+3)/(s+15)", "plant": "10/(s(s+2))\n40/(s(s+2))", "trials": "0"}
    fields |= {"attenuation": "20dB@1Hz\n20dB@100Hz", "simulator": "builtin"}
    found = answer("verify", Request("build", fields | {"polarity": "inverted"}))
    circuit, proof = found["circuit"], found["proof"]
    outcomes = [proof["met"][label][0] for label, *_, spec in circuit["margins"] if spec[0]]
    assert outcomes == ["fail", "pass"]
    worst = ct.margin(ct.zpk([-3], [-15, 0, -2], 320))[1]
    shown = dict(circuit["figures"])["At worst corner"]
    assert float(shown.rstrip("°")) == pytest.approx(worst, abs=0.5)
    # Wired in the usual way, an inverting circuit would give positive feedback.
    assert "measured − setpoint" in json.dumps(proof["notes"], ensure_ascii=False)


def test_a_converters_figures_are_in_hertz_and_every_op_amp_is_counted():
    buck = "buck(vin=12, vramp=1, l=100uH, c=470uF, load=5, esr=0.05)"
    found = draft(target="20/s", plant=buck, crossover="38Hz", error_amplifier="yes")["circuit"]
    figures = dict(found["figures"])
    # 20 · 12 rad/s
    assert float(figures["Crossover"].removesuffix(" Hz")) == pytest.approx(38.2, rel=0.03)
    crossover = next(cells for label, *cells in found["margins"] if label == "Crossover")
    assert all(second.endswith("Hz") for _, second in crossover)
    assert figures["Op-amps"].startswith("3 ")


@pytest.mark.parametrize(
    "text", ["2\x00", "2\ue000pm\ue001", "2\x1b[0m", "1+" * 6000 + "1"], ids=len
)
def test_text_that_is_unprintable_or_too_long_is_refused(text):
    assert draft(sensor=text)["problem"]["field"] == "sensor"


@pytest.mark.parametrize(
    ("field", "file"),
    [
        ("target", "lead.toml"),
        ("plant", "servo.toml"),
        ("plant", "lead_good.csv"),
        ("sensor", "servo.toml"),
        ("stock", "drawer.csv"),
        ("opamp", "demo_opamp.lib"),
        ("measured", "lead_good.csv"),
    ],
)
@pytest.mark.parametrize("is_absolute", [True, False])
def test_no_field_can_tell_that_a_file_exists(field, file, is_absolute, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fields = {"target": LEAD, "simulator": "builtin", "trials": "0"}
    fields |= {"plant": "1/(s+1)"} if field == "sensor" else {}
    request = Request("build", fields | {field: str(tmp_path / file) if is_absolute else file})
    job = "compare" if field == "measured" else "draft"
    without = answer(job, request)
    (tmp_path / file).write_bytes((EXAMPLES / file).read_bytes())
    assert answer(job, request) == without
    assert without["problem"]["field"] == field


def test_an_upload_cannot_lead_to_a_file_either():
    spec = f"target = '{LEAD}'\nstock = '{EXAMPLES / 'drawer.csv'}'".encode()
    assert "problem" in draft({"spec.toml": spec}, target="spec.toml")
    model = (EXAMPLES / "demo_opamp.lib").read_bytes()
    assert draft({"model.csv": model}, opamp="model.csv")["problem"]["field"] == "opamp"


def test_a_measured_plant_and_a_controllers_amplifier_are_drawn():
    sweep = {"sweep.csv": (EXAMPLES / "lead_good.csv").read_bytes()}
    measured = draft(sweep, plant="sweep.csv")["circuit"]
    assert measured["loop_bode"] and measured["step"] is None
    amplifier = {"ic": "ota(gm=100uS, ro=8M, vref=0.8)", "vout": "3.3"}
    found = draft(target="type2(crossover=25kHz, gain=-3dB, boost=60)", **amplifier)["circuit"]
    spots = {shape[1].get("data-ref") for shape in found["schematic"][2:]}
    assert spots >= set(found["parts"])
    assert found["defaults"]["resistors"] == "E96"


def test_a_shell_gives_back_each_word_of_the_command():
    texts = [
        "a b",
        "it's",
        'say "x"',
        "$HOME `pwd` $(pwd)",
        "a;b|c&d>e",
        "*",
        "!!",
        "\\",
        "-15..15",
    ]
    for text in texts:
        line = Request("build", {"target": text, "stock": text, "no_pairs": "yes"}).command_line()
        echo = line.replace("opamp-synth", r"printf '%s\n'", 1)
        words = subprocess.run(["sh", "-c", echo], capture_output=True, text=True, check=True)
        stock = [f"--stock={text}"] if text.startswith("-") else ["--stock", text]
        assert words.stdout.splitlines() == [
            "build",
            text,
            "--no-pairs",
            *stock,
            "-o",
            "compensator",
        ]
