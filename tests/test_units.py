import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opamp_synth import units
from opamp_synth.errors import InputError
from opamp_synth.textfile import decode

FUZZ = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def ohms(value):
    return units.parse_part_value(value, "R")


def farads(value):
    return units.parse_part_value(value, "C")


READINGS = {
    ohms: {"4k7": 4700, "2K2": 2200, "4R7": 4.7, "R47": 0.47, "100R": 100, "200 kohm": 2e5,
           "4,7 kΩ": 4700, "4.7 k\u2126": 4700, "1M": 1e6, "1Meg": 1e6, "1MEG": 1e6, "2M2": 2.2e6,
           "1m": 1e-3, "1e3": 1000, "１０k": 1e4, 330: 330},
    farads: {"100n": 1e-7, "100N": 1e-7, "10µF": 1e-5, "10μF": 1e-5, "10UF": 1e-5, "10ΜF": 1e-5,
             "4n7": 4.7e-9, "n47": 0.47e-9, ".1uF": 1e-7, "22 pF": 22e-12, "1mF": 1e-3},
    units.parse_frequency: {"5rad/s": 5, "1kHz": 1e3 * math.tau, "1KHZ": 1e3 * math.tau,
                            "2 MHz": 2e6 * math.tau, "2mHz": 2e-3 * math.tau, 5: 5},
    units.parse_time: {"100ms": 0.1, "2 s": 2, "0.1": 0.1, "5us": 5e-6},
    units.parse_gain: {"40dB": 100, "−20 dB": 0.1, "100": 100, "2 V/V": 2},
    units.parse_fraction: {"2%": 0.02, "0.02": 0.02, "5": 0.05, "0,5 %": 0.005, 0.5: 0.5},
}  # fmt: skip


@pytest.mark.parametrize(
    ("read", "text", "value"),
    [(read, *pair) for read, cases in READINGS.items() for pair in cases.items()],
)
def test_values_read_as_on_a_schematic(read, text, value):
    assert read(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (ohms, "4,700", "decimal mark or separate thousands"),
        (ohms, "0", "greater than zero"),
        (ohms, "10³", "Cannot read"),
        (ohms, "1R2k", "Cannot read"),
        (ohms, "100nF", "Cannot read"),
        (ohms, "1" * 101, "Cannot read"),
        (ohms, True, "Cannot read"),
        (ohms, math.nan, "Cannot read"),
        pytest.param(ohms, 10**5000, "a huge number", id="huge"),
        (farads, "4R7", "Cannot read"),
        (units.parse_number, "1e-999", "too large or too small"),
        (units.parse_frequency, "1e308Hz", "too large or too small"),
        (units.parse_frequency, "100", r"100rad/s \(15.92 Hz\) or 100Hz \(628.3 rad/s\)"),
        (units.parse_frequency, "1mhz", "millihertz or megahertz"),
        (units.parse_time, "100MS", "megaseconds"),
        (units.parse_gain, "9999dB", "400 dB"),
        (units.parse_fraction, "0.5", "ambiguous"),
        (units.parse_fraction, "120%", "outside"),
    ],
)
def test_doubtful_values_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SCRAPS = [*"0123456789.,-+ eEkKmMrRµ%²", "meg", "Hz", "dB", "F", "s", "e308", "e-320"]


@FUZZ
@given(st.lists(st.sampled_from(SCRAPS), max_size=6).map("".join) | st.text() | st.floats())
def test_readers_give_a_finite_number_or_refuse(value):
    for read in READINGS:
        with suppress(InputError):
            assert math.isfinite(read(value))


@FUZZ
@given(st.integers(1, 99999), st.integers(-12, 6), st.sampled_from("RC"))
def test_what_is_written_reads_back(digits, exponent, kind):
    value = float(f"{digits}e{exponent}")
    assert units.parse_part_value(units.format_part_value(value, kind), kind) == value


@FUZZ
@given(st.floats())
def test_any_number_can_be_written(value):
    assert all(write(value) for write in (units.format_si, units.format_hz, units.format_percent))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_decodes_however_it_was_saved(encoding):
    assert decode("10 µF ±5%, 3 €\r\n90°\r\x1a".encode(encoding), "f") == "10 µF ±5%, 3 €\n90°\n"


def test_a_stray_byte_does_not_garble_the_rest():
    assert decode("4.7 kΩ, 1 µF, ".encode() + b"90\xb0", "f") == "4.7 kΩ, 1 µF, 90°"
