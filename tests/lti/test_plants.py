import itertools
from pathlib import Path

import numpy as np
import pytest

from opamp_synth.errors import InputError
from opamp_synth.lti.reading import read_plant

EXAMPLES = Path(__file__).parents[2] / "examples"
OMEGA = np.geomspace(0.1, 1e5, 13)
s = 1j * OMEGA
OUTPUT = 1 / (1 / 2 + 1 / (0.01 + 1 / (100e-6 * s)))

MODELS = {
    "dc_motor(ra=2, la=5mH, kt=.1, kb=.2, j=.01, b=.003)": (
        0.1 / (s * ((0.005 * s + 2) * (0.01 * s + 0.003) + 0.02))
    ),
    "rotor(j=2, b=3)": 1 / (s * (2 * s + 3)),
    "mass_spring_damper(m=2kg, b=3, k=4)": 1 / (2 * s**2 + 3 * s + 4),
    "rlc(R=4k7, L=10mH, C=100nF)": 1 / (1e-9 * s**2 + 4.7e-4 * s + 1),
    "buck(vin=12V, vramp=1.5V, l=10uH, c=100µF, load=2Ω, esr=10m, dcr=30mohm)": (
        8 * OUTPUT / (OUTPUT + 0.03 + 10e-6 * s)
    ),
}


@pytest.mark.parametrize("text", MODELS)
def test_model(text):
    assert read_plant(text).response(OMEGA) == pytest.approx(MODELS[text], rel=1e-9, abs=0)


def test_course_example_2_1_motor_speed():
    motor = read_plant("dc_motor(Ra=1, La=0, Kt=0.1, Kb=0.1, J=0.01, b=0.001, output=speed)")
    assert motor.num == pytest.approx([10])
    assert motor.den == pytest.approx([1, 1.1])


def test_course_example_3_1_by_masons_rule_and_by_blocks():
    g1, g2, g3, h1, h2 = 4, 1 / (s + 1), 1 / s, 2, 10 / (s + 10)
    printed = g1 * g2 * g3 / (1 + g2 * h1 + g1 * g2 * g3 * h2)
    blocks = {"G1": 4, "G2": "1/(s+1)", "G3": "1/s", "H1": 2, "H2": "10/(s+10)"}
    joined = {"system": "feedback(series(G1, feedback(G2, H1), G3), H2)", "blocks": blocks}
    for source in (EXAMPLES / "flow_graph.toml", joined):
        assert read_plant(source).response(OMEGA) == pytest.approx(printed, rel=1e-9, abs=0)
        assert read_plant(source).order == 3


@pytest.mark.parametrize("seed", range(8))
def test_graph_agrees_with_solving_the_node_equations(seed):
    random = np.random.default_rng(seed)
    pairs = [(n, n + 1) for n in range(5)] + random.integers(0, 6, (5, 2)).tolist()
    edges, gains = [], np.zeros((6, 6), dtype=complex)
    for index, (tail, head) in enumerate(pairs):
        gain = round(random.uniform(-3, 3), 2)
        edges.append([tail, head, f"{gain}/(s+{index + 1})"])
        gains[head, tail] += gain / (0.8j + index + 1)
    sink = random.integers(0, 6) if seed % 2 else 5
    edges.append([5, 0, 0.1])
    gains[0, 5] += 0.1
    read = read_plant({"input": 0, "output": sink, "edges": edges})
    assert read.response(0.8) == pytest.approx(np.linalg.inv(np.eye(6) - gains)[sink, 0])
    assert read.order <= len(pairs)


@pytest.mark.parametrize(
    "table",
    [
        {"num": [4], "den": [1, 2, 0]},
        {"zeros": [], "poles": [0, -2], "gain": 4},
        {"A": [[0, 1], [0, -2]], "B": [0, 4], "C": [1, 0], "D": 0},
        {"system": "ss(A, B, C)", "A": [[0, 1], [0, -2]], "B": [[0], [4]], "C": [1, 0]},
        {"system": "K G", "G": "rotor(j=J, b=2*J)", "J": 0.5, "K": "4J"},
        {"system": "parallel(a, -b)", "a": "2/s", "b": {"num": [2], "den": [1, 2]}},
        {"System": "4 rotor", "rotor": "rotor(j=j, b=b)", "j": 1, "b": 2},
    ],
)
def test_table(table):
    read = read_plant(table)
    assert read.num == pytest.approx([4])
    assert read.den == pytest.approx([1, 2, 0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_file_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "mon modèle.TOML"
    path.write_text('# réglé\r\nplant = "4·G"\r\nG = "1/(s²+2s)"\r\n', encoding, newline="")
    assert read_plant(str(path)) == read_plant("4/(s(s+2))")


def test_servo_example():
    forward = 5 / (0.002 * s + 1) * 10 / (s + 1.1)
    expected = forward / (1 + 0.05 * forward) * 0.1 / s
    assert read_plant(EXAMPLES / "servo.toml").response(OMEGA) == pytest.approx(
        expected, abs=0, rel=1e-9
    )


def _graph(*edges):
    return {"input": "r", "output": "y", "edges": list(edges)}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"G": "1/s"}, "Say how the blocks are joined"),
        ({"system": "G", "G": 1, "input": "r"}, "Say how the blocks are joined"),
        ({"system": "G1*G3", "G1": 1, "G2": 2}, "The blocks are G1, G2"),
        ({"system": "G", "G": "1/(s+"}, "In G: The expression stops"),
        ({"system": "G", "G": "H", "H": "2G"}, "defined by each other"),
        ({"system": "s", "s": 1}, "cannot name a block"),
        ({"system": "G", "G": [1, 2]}, "A list cannot stand here"),
        ({"system": "G", "G": [1, "x"]}, "must hold numbers"),
        ({"system": "G", "G": False}, "In G: Cannot read"),
        ({"system": "G0"} | {f"G{n}": 1 for n in range(101)}, "limit of 100"),
        (_graph(["r", "y"]), "from, to, gain"),
        (_graph(["r", "x", 1]), "No edge touches the node 'y'"),
        (_graph(["r", "y", 1], ["Y", "r", -1]), "'Y' is on no route"),
        (_graph(["r", "y", 1], ["y", "y", 1]), "divides by zero"),
        (_graph(*([*e, 0.1] for e in itertools.permutations("abcdefghry", 2))), "too many paths"),
        ("missing.toml", "Cannot read missing.toml"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal_names_the_cause(source, words):
    with pytest.raises(InputError, match=words):
        read_plant(source)


@pytest.mark.parametrize("value", [r'"C:\elec\export.csv"', r'["a\x10.csv"]', r'{a = "\bode"}'])
def test_a_backslash_that_makes_a_control_character_is_named(tmp_path, value):
    (tmp_path / "plant.toml").write_text(f"system = {value}\n", "utf-8")
    with pytest.raises(InputError, match=r"backslash in 'system'.*single quotes"):
        read_plant(tmp_path / "plant.toml")


def test_broken_file_names_the_line(tmp_path):
    (tmp_path / "plant.toml").write_text("G = 1\nsystem = G/s\n", "utf-8")
    with pytest.raises(InputError, match=r"plant.toml is not valid TOML.*line 2"):
        read_plant(tmp_path / "plant.toml")
