import math
import tomllib
from dataclasses import fields
from importlib import resources

import pytest

from opamp_synth.circuit.catalogue import (
    auto_choices,
    catalogue,
    find_opamp,
    last_resorts,
    part_named_like,
    quick_choices,
)
from opamp_synth.circuit.opamp import IDEAL, OpAmp
from opamp_synth.circuit.supply import Supply
from opamp_synth.circuit.zener import pick_zener
from opamp_synth.errors import InputError

REQUIRED = "LM741 LM358 LM324 TL071 TL072 TL074 LF356 NE5532 OP07 OP27 MCP6002 OPA2134 OPA192"


@pytest.mark.parametrize("name", sorted({*REQUIRED.split(), *catalogue()}))
def test_every_part_has_every_figure_and_a_source(name):
    part = find_opamp(name)
    figures = {f.name: getattr(part, f.name) for f in fields(OpAmp) if f.type is float}
    assert len(figures) == 16
    assert all(map(math.isfinite, figures.values()))
    assert all(value for key, value in figures.items() if not key.startswith("input_headroom"))
    assert part.source
    assert "second_pole_hz" in part.assumed


@pytest.mark.parametrize(
    ("name", "rails", "last_unit"),
    [("TL071", (7, 4), (3, 2, 6)), ("TL072", (8, 4), (5, 6, 7)), ("LM324", (4, 11), (12, 13, 14))],
)
def test_pinouts(name, rails, last_unit):
    package = find_opamp(name).package
    assert (package.positive_pin, package.negative_pin) == rails
    assert (package.units[-1].plus, package.units[-1].minus, package.units[-1].out) == last_unit


def test_names_in_any_case_and_aliases():
    assert find_opamp(" tl-072 ") is catalogue()["TL072"]
    assert find_opamp("uA741") is catalogue()["LM741"]
    assert find_opamp("Ideal") is IDEAL


@pytest.mark.parametrize(
    "text", ["gbw=30MHz,gain=80dB", "GBW = 30 MHz, gain = 10000", "gain=80 dB; gbw=30MHz,"]
)
def test_own_figures_leave_the_rest_ideal(text):
    part = find_opamp(text)
    assert (part.gbw_hz, part.gain) == pytest.approx((30e6, 1e4))
    assert (part.slew, part.offset, part.output_ohms) == (math.inf, 0, 0)
    assert find_opamp(part.name) == part


def test_a_part_with_changes():
    part = find_opamp("TL072,offset=10mV,slew=0.5V/us,noise=7nV/rtHz,gbw=1MHz,rout=50")
    assert (part.offset, part.slew, part.noise) == pytest.approx((0.01, 5e5, 7e-9))
    assert part.second_pole_hz == pytest.approx(2e6)
    assert part.bias == catalogue()["TL072"].bias
    assert "output_ohms" not in part.assumed
    assert find_opamp(part.name) == part


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("LM358B", "Did you mean LM358"),
        ("", "not in the catalogue"),
        ("gbw=30", "needs a unit"),
        ("gbw=3mHz", "outside"),
        ("gain=80", "outside 46dB"),
        ("gbw=1MHz,slew=13", "needs its unit"),
        ("slew=1V/us", "also needs gbw"),
        ("gbw=1MHz,gbw=2MHz", "twice"),
        ("speed=1MHz", "not an op-amp figure"),
        ("gbw=1MHz\n.control", "Cannot read"),
    ],
)
def test_bad_opamps_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        find_opamp(text)


def test_auto_offers_only_parts_that_suit_the_supply():
    assert next(iter(auto_choices(Supply()))).name == "TL072"
    assert next(iter(auto_choices(Supply(0, 5)))).name == "MCP6002"
    assert [part.name for part in auto_choices(Supply(0, 2))] == ["MCP6002", "OPA2333"]
    with pytest.raises(InputError, match="No op-amp"):
        auto_choices(Supply(-50, 50))


@pytest.mark.parametrize(
    ("name", "supply", "message"),
    [
        ("MCP6002", Supply(), "1.8 V to 6 V"),
        ("TL072", Supply(0, 5), "10 V to 30 V"),
        ("TL072", Supply(-2, 12), "inputs 4 V above"),
        ("LM358", Supply(0, 3.3), "its output"),
    ],
)
def test_supplies_out_of_range(name, supply, message):
    with pytest.raises(InputError, match=message):
        find_opamp(name).check_supply(supply)


def test_the_zener_pair_never_clamps_above_the_request():
    assert [pick_zener(volts) for volts in (3, 5, 5.3, 10)] == [2.4, 4.3, 4.7, 9.1]
    with pytest.raises(InputError, match="--clamp 3 or more"):
        pick_zener(2)


@pytest.mark.parametrize(
    ("name", "part", "stand_in"),
    [
        ("TL072/301/TI", "TL072", "TL072"),
        ("lm358_ns", "LM358", "LM358"),
        ("ua741", None, "LM741"),
        ("opamp_OP07", None, "OP07"),
        ("opamp_ideal", None, "ideal"),
        ("LM358B", None, None),
    ],
)
def test_a_part_is_known_by_its_model_s_name(name, part, stand_in):
    found = (part_named_like(name), part_named_like(name, as_stand_in=True))
    assert [opamp and opamp.name for opamp in found] == [part, stand_in]


def test_reading_a_family_at_a_time_finds_what_reading_the_whole_file_does():
    text = resources.files("opamp_synth.circuit").joinpath("opamps.toml").read_text("utf-8")
    families = tomllib.loads(text)["family"]
    assert list(catalogue()) == [name for family in families for name in family["parts"]]
    for family in families:
        for typed, name in ({n: n for n in family["parts"]} | family.get("aliases", {})).items():
            assert (find_opamp(typed).name, find_opamp(typed).source) == (name, family["source"])
    offered = {
        part.name
        for supply in (Supply(), Supply(0, 5))
        for tier in (auto_choices, quick_choices, last_resorts)
        for part in tier(supply)
    }
    assert len(offered) == 18
