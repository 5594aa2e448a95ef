import csv
import io

import pytest

from opamp_synth.report.spreadsheet import csv_bytes


def read_back(cell):
    data = csv_bytes([[cell, "end"]])
    assert data.startswith(b"\xef\xbb\xbf")
    ((text, _),) = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""))
    return text


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " \t=1", "\r\n=1", "＝1"])
def test_text_is_never_a_formula(text):
    assert read_back(text) == "'" + text.strip()


def test_a_semicolon_cannot_start_a_formula():
    assert read_back("A3;=1+1") == "A3;'=1+1"


@pytest.mark.parametrize("text", ["3-4", "1/2", "MAR1", "2 Dec", "1.2.3", "0805", "1E5", "9" * 16])
def test_text_is_never_a_date_or_another_number(text):
    assert read_back(text) == "'" + text


@pytest.mark.parametrize("cell", ["R1, R2", "4.7 kΩ", 'a "b"', "A3", "12", "RC0805-10K", -3, 0.5])
def test_plain_cells_are_unchanged(cell):
    assert read_back(cell) == str(cell)
