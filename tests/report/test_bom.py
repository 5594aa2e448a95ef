import csv
import io
import re
from dataclasses import replace

import pytest

from opamp_synth.circuit.stock import StockItem
from opamp_synth.report.bom import IN_STOCK, SUPPORT, TO_BUY, bom_csv, bom_rows
from opamp_synth.units import parse_part_value
from tests.report.boards import BOARDS, with_everything
from tests.report.designs import design


def built(board, **changes):
    return replace(design("lead"), board=board, **changes)


def by_reference(result):
    rows = csv.DictReader(io.StringIO(bom_csv(bom_rows(result)).decode("utf-8-sig"), newline=""))
    return {ref: row for row in rows for ref in row["References"].split(", ")}


@pytest.mark.parametrize("name", BOARDS)
def test_every_physical_part_is_listed_once_with_its_value(name):
    board = with_everything(BOARDS[name])
    rows, listed = bom_rows(built(board)), by_reference(built(board))
    wanted = [part.ref for part in board.physical.parts] + list(board.package_refs)
    assert sorted(ref for row in rows for ref in row.references) == sorted(wanted)
    assert len({row.article for row in rows}) == len(rows)
    for part in board.physical.parts:
        row = listed[part.ref]
        assert int(row["Quantity"]) == len(row["References"].split(", "))
        (raw,) = (row for row in rows if part.ref in row.references)
        assert (raw.kind, raw.amount) == (part.kind, pytest.approx(part.value, abs=0))
        if part.kind != "D":
            assert parse_part_value(row["Value"], part.kind) == pytest.approx(part.value, abs=0)


def test_equal_parts_share_a_row_and_capacitors_have_a_dielectric():
    lead = by_reference(built(BOARDS["lead"]))
    assert (lead["R3"]["References"], lead["R3"]["Tolerance"]) == ("R3, R4", "1%")
    assert "non-polarised" in lead["C1"]["Description"] and "25 V" in lead["C1"]["Description"]
    assert lead["C2"]["Description"].startswith("film")
    assert lead["C101"]["Description"].startswith("X7R")
    assert by_reference(built(BOARDS["type3"]))["C4"]["Description"].startswith("C0G")
    assert "Bin" not in lead["R1"]


def test_amplifiers_are_assigned_and_spares_tied_off():
    notes = by_reference(built(BOARDS["type3"]))["U1"]["Notes"]
    used, spare = notes.split(". ")
    assert used.startswith("U1A") and "Type III" in used and spare.startswith("U1B")
    # A dual's second amplifier: output to − input, and + input to ground.
    assert re.findall(r"pin (\d)", spare) == ["7", "6", "5"] and spare.endswith("ground")
    notes = by_reference(built(with_everything(BOARDS["type3"])))["U1"]["Notes"]
    assert "U2A: mid-rail buffer" in notes
    assert notes.endswith("(vmid)")


def test_stock_gives_bins_and_leaves_the_rest_to_buy():
    stock = {
        "R3": StockItem("R", 10e3, bin="3-4", part_number="=1+1"),
        "R4": StockItem("R", 10e3, bin="B7"),
    }
    tolerances = replace(design("lead").tolerances, by_ref={"R4": 0.05})
    rows = by_reference(built(BOARDS["lead"], stock=stock, tolerances=tolerances))
    assert (rows["R3"]["Bin"], rows["R3"]["Part number"]) == ("'3-4", "'=1+1")
    assert (rows["R4"]["Bin"], rows["R4"]["Tolerance"]) == ("B7", "5%")
    assert [rows[ref]["Source"] for ref in ("R4", "R1")] == [IN_STOCK, TO_BUY]


def test_with_a_stock_list_every_support_part_says_that_it_is_needed_besides():
    board = with_everything(BOARDS["lead"])
    rows = by_reference(built(board, stock={"R3": StockItem("R", 10e3)}))
    support = rows.keys() - {part.ref for part in board.netlist.parts}
    assert {"C101", "R201", "R301", "U1"} <= support
    assert {rows[ref]["Source"] for ref in support} == {SUPPORT}
    assert "Source" not in by_reference(built(board))["C101"]
