"""Model files as op-amps: the pin order is proved, and the figures are measured, in ngspice."""

import math

import pytest

from opamp_synth.circuit.supply import Supply
from opamp_synth.errors import InputError, SimulatorError
from opamp_synth.spice.settings import SimulationSettings
from opamp_synth.spice.vendor import read_opamp, split_model
from tests.spice.model_files import BEHAVIOURAL, HEADER, boyle

CLAMPED = ".subckt amp 1 2 3 4 5\nB1 5 0 V=limit(1e5*V(1,2),V(4)+1,V(3)-1)\n.ends\n"
SHUTDOWN = BEHAVIOURAL.replace("IN- VEE\n", "IN- VEE EN\nREN EN VEE 1MEG\n").replace(
    "EOS OS IN+ VALUE={1M+2U*(TEMP-27)}", "EOS OS IN+ VALUE={IF(V(EN,VEE)>2,0,5)}"
)


@pytest.fixture
def load(tmp_path):
    def load(text, suffix="", pin_order=None, supply=None, **settings):
        path = tmp_path / "modèle 1.lib"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        supply = supply or Supply()
        return read_opamp(f"{path}{suffix}", pin_order, supply, SimulationSettings(**settings))

    return load


def test_figures_of_a_behavioural_model(load):
    opamp = load(BEHAVIOURAL)
    stated = {
        "gain": 1e5,
        "gbw_hz": 2e6,
        "second_pole_hz": 4e6,
        "output_ohms": 50,
        "slew": 5e6,
        "headroom_high": 1.5,
        "headroom_low": 1,
        "current_limit": 0.02,
        "offset": 1e-3,
        "bias": 1e-8,
    }
    assert {name: getattr(opamp, name) for name in stated} == pytest.approx(stated, rel=0.05)
    assert "OUT,V+,IN+,IN-,V-" in opamp.source


@pytest.mark.parametrize("supply", [Supply(), Supply(0, 5)])
def test_figures_of_a_boyle_model(load, supply):
    opamp = load(boyle().replace("\n", "\r\n") + "\x1a", ":boyle/xy-1", supply=supply)
    gm = 10e-6 / 0.025865
    # Two collector resistors and two transistors' shot noise, referred to the input.
    noise = math.sqrt(2 * 1.657e-20 / 2586 + 2 * 2 * 1.602e-19 * 10e-6) / gm
    assert opamp.gbw_hz == pytest.approx(gm / (2 * math.pi * 40e-12), rel=0.02)
    assert opamp.slew == pytest.approx(20e-6 / 40e-12, rel=0.03)
    assert opamp.bias == pytest.approx(10e-6 / 200, rel=0.02)
    assert opamp.noise == pytest.approx(noise, rel=0.03)
    assert opamp.current_noise == pytest.approx(math.sqrt(2 * 1.602e-19 * 50e-9), rel=0.1)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        (boyle(pins="2 1 4 3 5"), "IN-,IN+,V-,V+,OUT"),
        (boyle(pins="5 4 2 3 1"), "OUT,V-,IN-,V+,IN+"),
        (HEADER + boyle(pins="2 1 5 4 3 6 7"), "IN-,IN+,OUT,V-,V+,NC,NC; NC pins left open"),
        (HEADER + boyle(), "IN+,IN-,V+,V-,OUT"),
        (CLAMPED.replace("1 2 3 4 5", "1 2 4 3 5"), "IN+,IN-,V-,V+,OUT"),
        (".subckt amp a b c\nE1 c 0 b a 1e6\n.ends", "IN-,IN+,OUT"),
        (SHUTDOWN, "OUT,V+,IN+,IN-,V-,NC; NC pins tied to V+"),
    ],
    ids=["common", "rare", "header", "wrong header", "soft rails", "no rails", "shutdown"],
)
def test_the_pin_order_is_found(load, text, order):
    assert load(text).source.endswith(order)


@pytest.mark.parametrize("given", ["out v- in- v+ in+ nc", "1,2,3,4,5", [1, 2, 3, 4, 5]])
def test_a_pin_order_by_role_or_by_pin(load, given):
    assert "OUT,V-,IN-,V+,IN+,NC" in load(boyle(pins="5 4 2 3 1 6"), pin_order=given).source


@pytest.mark.parametrize("text", [boyle(), CLAMPED], ids=["boyle", "behavioural"])
@pytest.mark.parametrize("given", ["IN-,IN+,V+,V-,OUT", "IN+,IN-,V-,V+,OUT"])
def test_swapped_inputs_and_rails_are_caught(load, text, given):
    with pytest.raises(InputError, match=r"but it does with IN\+,IN-,V\+,V-,OUT"):
        load(text, pin_order=given)


def test_one_of_several_subcircuits(load):
    both = boyle("A-1") + boyle("LM358/NS")
    with pytest.raises(InputError, match=r"several subcircuits\. Choose one of A-1, LM358/NS"):
        load(both)
    opamp = load(both, ":lm358/ns")
    assert (opamp.name, len(opamp.package.units)) == ("LM358/NS", 2)
    assert "a__m1" not in opamp.vendor.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (b"* LTspice Encrypted File\n* Begin:\n 1F 00\x00\x01", {}, "is encrypted"),
        (".subckt a 1 2 3 4 5\n$CDNENCSTART\neee8c5c7\n$CDNENCFINISH\n.ends", {}, "is encrypted"),
        ("**$ENCRYPTED_LIB\n$CDNENCSTART\nabc", {}, "is encrypted"),
        ("R1 a b 1", {}, "defines no subcircuit"),
        (".subckt a 1 2 3\nR1 1 2 1k\nR2 2 3 1k\n.ends", {}, "--pin-order IN"),
        (boyle(), {"suffix": ":other"}, "no subcircuit 'other'"),
        (boyle(), {"pin_order": "a,b"}, "has the pins 1 2 3 4 5"),
        (boyle(), {"simulator": "builtin"}, "needs ngspice"),
        (boyle(extra="B9 9 0 V=nonsense(V(1))"), {}, "ngspice cannot read"),
    ],
    ids=range(9),
)
def test_refusals(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_a_missing_simulator_is_not_the_files_fault(load, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SimulatorError, match="not found"):
        load(boyle())


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (r"C:\models\a.lib", (r"C:\models\a.lib", None)),
        ("C:/models/a.lib:LM741/NS", ("C:/models/a.lib", "LM741/NS")),
        ("C:a.lib", ("C:a.lib", None)),
        ("a.301:TL072/301/TI", ("a.301", "TL072/301/TI")),
    ],
)
def test_file_and_subcircuit(text, parts):
    assert split_model(text) == parts


def test_names_and_figures_are_not_files():
    def name(text):
        return read_opamp(text, None, Supply(), SimulationSettings()).name

    assert [name("tl072"), name("gbw=1.5MHz")] == ["TL072", "gbw=1.5MHz"]
    with pytest.raises(InputError, match=r"Cannot read absent\.lib"):
        name("absent.lib")
