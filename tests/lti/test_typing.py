"""Gains, scripts and delays as MATLAB users type them, and slips that leave a valid expression."""

import control as ct
import numpy as np
import pytest

import opamp_synth as osy
from opamp_synth.errors import InputError
from opamp_synth.lti.doubts import doubts_about
from opamp_synth.lti.reading import read_plant, read_transfer

OMEGA = np.geomspace(0.01, 1000, 9)
s = 1j * OMEGA
PI, PID, SERVO = 2 + 5 / s, 2 + 5 / s + 0.1 * s, 10 / (s * (s + 2))
FILTERED, LATE = PI + 0.1 * s / (0.01 * s + 1), np.exp(-2 * s) / (s + 2)
MEANINGS = {
    "Kp=2, Ki=5": PI,
    "Ki=5,Kp=2": PI,
    "K_p = 2 K_i = 5": PI,
    "Kp=2; Ti=400ms;": PI,
    "Kp=2, Ki=5, Kd=0": PI,
    "pid(2,5)": PI,
    "pid(kp=2,ki=5)": PI,
    "Kp=2; Ki=5; C = Kp + Ki/s": PI,
    "Kp = 2\nKi = 5\npid(Kp, Ki)": PI,
    "Kp=2, Ki=5, Kd=0.1": PID,
    "Kp=2; Ki=5; Kd=0,1": PID,
    "C = pid(2,5,0.1);": PID,
    "pid(4/2, 5, 0.1, 0)": PID,
    "pid(2,5,0.1,0.01)": FILTERED,
    "pid(2, 5, 0.1, Tf=10ms)": FILTERED,
    "pid(kp=2,ki=5,kd=0.1,tf=0.01)": FILTERED,
    "Kp=2, Ki=5, Kd=0.1, Tf=0.01": FILTERED,
    "pid(0,5,0.1,0.01)": FILTERED - 2,
    "pid(2,0,0.1,0.01)": FILTERED - 5 / s,
    "pd(kp=2, kd=0.1, tf=0.01)": FILTERED - 5 / s,
    "ki = 5": 5 / s,
    "Kp = 2(1 + 2.5/s)": PI,
    "num=[10]; den=[1 2 0];": SERVO,
    "den = [1, 2, 0], num = 10": SERVO,
    "num=10\nden=conv([1 0],[1 2])": SERVO,
    "num=[10]; den=[1 2 0]; G=tf(num,den)": SERVO,
    "num=10; den=s(s+2)": SERVO,
    "tf(num=[10], den=[1, 2, 0])": SERVO,
    "tf = 10/(s(s+2))": SERVO,
    "s = tf('s'); K = 10; G = K/(s*(s+2))": SERVO,
    "A=[0 1; 0 -2]; B=[0; 10]; C=[1 0]; D=0;": SERVO,
    "K=2; num=K*[1 -5]; den=[1 20]": 2 * (s - 5) / (s + 20),
    "tf(2*[1 -5], [1 20])": 2 * (s - 5) / (s + 20),
    "G=1/s; feedback(2*[G+1], 0)": 2 / s + 2,
    "tf(1, [1 2], 'InputDelay', 2)": LATE,
    'zpk([], [-2], 1, "ioDelay", 2)': LATE,
    "ss(-2, 1, 1, 0, InputDelay=1.5, OutputDelay=0.5)": LATE,
    "pade(exp(-2s)/(s+2), 1)": (1 - s) / (1 + s) / (s + 2),
}


@pytest.mark.parametrize("text", MEANINGS)
def test_meaning(text):
    assert read_plant(text).response(OMEGA) == pytest.approx(MEANINGS[text])


def test_python_takes_matlabs_order():
    assert osy.pid(2, 5, 0.1, 0.01).response(OMEGA) == pytest.approx(FILTERED)
    assert osy.pid(kp=2, ki=5) == osy.pi(kp=2, ki=5)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_pade_is_python_controls(order):
    expected = ct.tf(*ct.pade(0.5, order))(s)
    assert read_plant(f"pade(0.5,{order})").response(OMEGA) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Kp=2, Ki=5, Kp=3", "twice"),
        ("pid(2, 5, ki=3)", "twice"),
        ("num=1; num=2; den=[1 2]", "twice"),
        ("tf(1, [1 2], 'InputDelay', 2, 'inputdelay', 1)", "twice"),
        ("Kp=2, Ki=5, Kx=1", "never used"),
        ("K=5; num=[10]; den=[1 2 0]", "never used"),
        ("pid(2, 5, 0.1, 0.01, 0.001)", "discrete"),
        ("pid(2, 5, 0,1)", "decimal comma"),
        ("pid(2, 5, 0.1, 0.01, n=10)", "same thing"),
        ("pid(kp=2, ki=5, tf=0.01)", "belongs to the derivative"),
        ("tf(1, [1 2], 'Ts', 0.1)", "no property"),
        ("tf(1, [1 2], 'InputDelay', -1)", "zero or more"),
        ("pade(0.5, 1.5)", "whole number"),
        ("2e-0.5s/(s+1)", "exp"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read_plant(text)


def doubts(text, role):
    with doubts_about(role) as found:
        read_plant(text)
    return [finding.values.get("meant") for finding in found]


@pytest.mark.parametrize(
    ("role", "text", "meant"),
    [
        ("target", "s+5/s+20", "(s+5)/(s+20)"),
        ("target", "s + 5/s + 20", "(s + 5)/(s + 20)"),
        ("target", "2.6(s+5)/s+20", "2.6(s+5)/(s+20)"),
        ("target", "2.6*s+13/(s+20)", "(2.6*s+13)/(s+20)"),
        ("target", "2.6(s+5/s+20)", "(s+5)/(s+20)"),
        ("target", "1+0.2s/1+0.05s", "(1+0.2s)/(1+0.05s)"),
        ("target", "2s+5/s", "(2s+5)/s"),
        ("target", "1/0.1s+1", "1/(0.1s+1)"),
        ("plant", "10/s+2", "10/(s+2)"),
        ("plant", "100/s^2+14s+100", "100/(s^2+14s+100)"),
        ("plant", "10/s*(s+2)", "10/(s*(s+2))"),
        ("sensor", "1/1+0.01s", "1/(1+0.01s)"),
        ("plant", "2e-3s/(5s+1)", "2*exp(-3s)"),
        ("target", "2e-3s/(5s+1)", "2*exp(-3s)"),
        ("sensor", "1/(s+1)*1e-2s", "1*exp(-2s)"),
    ],
)
def test_a_likely_slip_is_met_with_the_other_spelling(role, text, meant):
    assert doubts(text, role) == [meant]


@pytest.mark.parametrize(
    "text",
    [
        *("5+50/s", "50/s+5", "1/s + 1", "5(1/0.1s+1)", "2+5/s+0.1s", "0.1s+2+5/s", "5/s+2+0.1s"),
        *("0.1s + 5/s + 2", "2+5/s+1e-3s", "1+0.1s/(1+0.01s)", "5/s*(s+2)", "1e-3s/(1e-4s+1)"),
        *("2+5/s+0.1s/(0.01s+1)", "1e-3s", "(s/2+1)/(s/40+1)", "(s+5)/s", "2(1+1/(0.5s)+0.1s)"),
    ],
)
def test_ordinary_targets_raise_no_doubt(text):
    assert doubts(text, "target") == []


@pytest.mark.parametrize(
    "text",
    [
        *("1/(2e-3s+1)", "(1+2e-3s)/(s+1)^2", "1e-3s/(1e-3s+1)", "1/s+1/(s+1)", "4/s(s+2)"),
        *("1/(s+1)*(s+2)/(s+3)", "1/(1e-8s^2+1e-4s+1)", "2exp(-3s)/(5s+1)", "1/(s+1)+2"),
        *("s/(1e-3s*(s+1))", "s(2e-3s+1)/(s+1)^3", "s/(1+2e-3s)"),
    ],
)
def test_ordinary_plants_raise_no_doubt(text):
    assert doubts(text, "plant") == []


def test_simulinks_filter_coefficient_is_asked_about():
    assert len(doubts("Kp=2, Ki=5, Kd=0.1, N=100", "target")) == 1


def test_every_command_passes_doubts_on(tmp_path):
    def roles(result):
        return sorted(f.values.get("role", "") for f in result.findings if "typing." in f.code)

    quick = {"trials": 0, "simulator": "builtin"}
    built = osy.build("s+5/s+20", plant="2e-3s/(5s+1)^3", sensor="1/0.001s+1", **quick)
    assert roles(built) == ["plant", "sensor", "target"]
    with pytest.raises(InputError, match=r"more zeros.*1/\(s\^2\+3s\+2\)"):
        osy.design("1/s^2+3s+2", pm=50, **quick)
    (tmp_path / "plant.toml").write_text('system = "2e-3s/(5s+1)^4"')
    assert roles(osy.design(tmp_path / "plant.toml", pm=50, kind="p", **quick)) == ["plant"]
    (tmp_path / "a.cir").write_text("RC\nR1 in out 1k\nC1 out 0 1u\n.end\n")
    assert roles(osy.check(tmp_path / "a.cir", "1/0.001s+1", **quick)) == ["target"]


def test_a_printed_fraction_is_not_read_as_a_sum():
    printed = "  2.6 s + 13\n  ----------\n    s + 20\n"
    for text in (printed, " ".join(printed.split()), "5\r\n-\r\ns"):
        with pytest.raises(InputError, match="one line"):
            osy.build(text)
    assert read_plant("1/(s - -2)").poles == pytest.approx([-2])


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("s+5\ns+20", True),
        ("(s+5)\r\n(s+20)", True),
        ("(s+5)*\n(s+20)", False),
        ("(s+5)\n/(s+20)", False),
        ("1/((s+5)\n(s+20))", False),
        ("z=2\nw=3\n(s+z)/(s+w)", False),
    ],
)
def test_a_fraction_that_lost_its_bar_is_doubted(text, warns):
    with doubts_about("target") as doubts:
        read_transfer(text)
    assert [finding.code for finding in doubts] == ["typing.line_break"] * warns
