"""Orders, BOMs and inventories that were not written for this program."""

import csv
import io
import json

import pytest

import opamp_synth as osy
from opamp_synth.errors import InputError
from opamp_synth.readers.stock_list import read_stock
from opamp_synth.report.bom import bom_csv, bom_rows
from tests.readers.files import workbook

DRAWER = [(510e3, 4), (68e3, 6), (390e-9, 2)]
OTHER, POLARISED, NO_VALUE = "readers.other_kind", "readers.polarised", "readers.no_value"


def read(tmp_path, text, name="list.csv"):
    """Return the items, and the codes of what became of the other rows."""
    (tmp_path / name).write_text(text, encoding="utf-8")
    notes = []
    items = read_stock(tmp_path / name, notes.append)
    return items, {note.values["outcome"].code for note in notes if "outcome" in note.values}


def order(tmp_path, description):
    text = f'Mouser No,Description,Order Qty.\nA,RES 1 OHM,1\nB,"{description}",10\n'
    items, outcomes = read(tmp_path, text)
    return items[1:], outcomes


@pytest.mark.parametrize(
    ("description", "kind", "value", "tolerance"),
    [
        ("RES SMD 4.99K OHM 0.1% 1/10W 0603", "R", 4990, 0.001),
        ("RES 1M OHM 5% 1/4W AXIAL", "R", 1e6, 0.05),
        ("CAP CER 0.39UF 50V X7R RADIAL", "C", 390e-9, None),
        ("CAP FILM 10000PF 5% 63VDC RADIAL", "C", 10e-9, 0.05),
        ("Metal Film Resistors - Through Hole 1/4watt 10Kohms 1% 100ppm", "R", 1e4, 0.01),
        ("Multilayer Ceramic Capacitors MLCC - Leaded 50volts .1uF 10% 104K", "C", 1e-7, 0.1),
        ("100mW Thick Film Resistors 75V ±100ppm/℃ ±1% 10kΩ 0603 Chip Resistor", "R", 1e4, 0.01),
        ("50V 1.5pF C0G ±0.25pF 0402 Multilayer Ceramic Capacitors", "C", 1.5e-12, None),
        ("91mΩ ±5% 1W Chip Resistor", "R", 0.091, 0.05),
        ("SMD Chip Resistor, 2.2 Mohm, ± 1%, 100 mW, 0603 [1608 Metric]", "R", 2.2e6, 0.01),
        ("RES, 4K7, 1%, 0.25W, AXIAL", "R", 4700, 0.01),
        ("RESISTOR,100R,5%,0.25W", "R", 100, 0.05),
        ("Kondensator 2,2 µF 10 % Folie", "C", 2.2e-6, 0.1),
        ("CAP ALUM 10UF 20% 50V RADIAL BI-POLAR", "C", 1e-5, 0.2),
        ("330R LED resistor", "R", 330, None),
        ("Resistor 470", "R", 470, None),
        ("22pF capacitor for crystal", "C", 22e-12, None),
        ("100nF 50V X7R 0603", "C", 1e-7, None),
    ],
)
def test_a_description_gives_the_part(tmp_path, description, kind, value, tolerance):
    (item,), _ = order(tmp_path, description)
    assert (item.kind, item.value, item.tolerance, item.quantity) == (kind, value, tolerance, 10)
    assert item.description == description


@pytest.mark.parametrize(
    ("description", "outcome"),
    [
        ("TRIMMER 10K OHM 0.5W PC PIN TOP", OTHER),
        ("Trimmer Resistors - Through Hole 10Kohms 10%", OTHER),
        ("POT 10K OHM 1/20W CARBON LINEAR", OTHER),
        ("CAP TRIMMER 3-10PF 100V SMD", OTHER),
        ("RES ARRAY 4 RES 10K OHM 1206", OTHER),
        ("Resistor Networks & Arrays 10K 2% 9Pin Bussed", OTHER),
        ("THERM NTC 10KOHM 3950K BEAD", OTHER),
        ("FERRITE BEAD 600 OHM 0603 1LN", OTHER),
        ("FIXED IND 47UH 2.6A 86 MOHM SMD", OTHER),
        ("CRYSTAL 16.0000MHZ 18PF TH", OTHER),
        ("CER RES 16.0000MHZ 15PF SMD", OTHER),
        ("SPEAKER 8OHM 1W TOP PORT", OTHER),
        ("IC EEPROM 32K I2C 8SOIC", OTHER),
        ("Digital transistor with 10k resistor", OTHER),
        ("Banana lead red 1M", OTHER),
        ("CAP ALUM 22UF 20% 63V RADIAL", POLARISED),
        ("CAP 150UF 10V ELECT MVA SMD", POLARISED),
        ("10u CAP-D5.0XF2.0", POLARISED),
        ("CAP TANT 4.7UF 20% 10V 0805", POLARISED),
        ("100uF 35V ±20% Aluminum Electrolytic Capacitors - SMD", POLARISED),
        ("Resistors 10Ω to 1MΩ", NO_VALUE),
        ("Resistor 0805", NO_VALUE),
        ("Ceramic capacitor 104", NO_VALUE),
    ],
)
def test_other_parts_are_left_out_with_a_warning(tmp_path, description, outcome):
    assert order(tmp_path, description) == ((), {outcome})


@pytest.mark.parametrize(
    "text",
    [
        "Category,Component,Total Qty\nResistors,510K resistor,4\n,68K,6\nCapacitors,390nF,2\n",
        "Value,Qty\n510k,4\n68k metal film,6\n390 nF (0.39 µF),2\n10k pot,1\n",
        "Value,Qty,Description\n510k,4,for the pot\n68k,6,LED\n390n,2,\n1k,1,Trimmer\n",
        "Value,Qty,Notes\n510k,4,NTC pull-up\n68k,6,feedback network\n390n,2,\n1k,1,thermistor\n",
        "Ref,Value,Footprint,Qty\nR1,510000,R_0805,4\nR2,68k,R_0805,6\nC1,390n,C_Disc,2\n"
        "C2,10u,Capacitor_THT:CP_Radial_D5,1\nRV1,10k,X,1\nRN1,1k,X,1\nL1,10u,X,1\nY1,16M,X,1\n"
        "U1,74HC595,X,1\nR9,DNP,R_0805,1\nC3,470u,CAPAE830X1050N,1\n",
        "Ref,Value,Qty\nC1,510k,4\nD2,68k,6\nR3,390n,2\n",
        "Quantity,Description,Quantity Available\n4,RES 510K,9\n6,RES 68K,9\n2,CAP 390NF,9\n",
        "Catégorie,Modèle,Quantité\nRésistances,510kΩ,4\n,68kΩ,6\nCondensateurs,390nF (394),2\n",
        "## Trimmers\n|Value|Qty|\n|1k|1|\n## Resistors\n|Value|Qty|\n|510000|4|\n|68k|6|\n"
        "## Electrolytics\n|Value|Qty|\n|1u|1|\n## Film caps\n|Value|Qty|\n|390n|2|\n"
        "## Other\n|Part|Qty|\n|Breadboard|1|\n",
        "Type,Value,Qty\nR,510k,4\nR,68k,6\nC,390n,2\nElectrolytics\nCapacitor,1u,1\n",
        "Resistors,Qty\n510k,4\n68000,6\nTrimmers,Qty\n1k,1\nFilm caps,Qty\n390n,2\n",
        "Value,Qty,Description\n510k,4,\n68k,6,Discharges the cap\n390n,2,\nX,1,a,b\n",
        "|Part|Qty|\n|[510k resistor](#51k)|4|\n|68k|6|\n|390nF|2|\nNext, buy a 1k resistor\n",
        "510k, 4\n68k x6\n390 nF\t2\n",
        "My drawer\n- 4x 510k\n- 6 x 68k resistor\n- 2x 390nF film\n- 1x TL072\n",
    ],
)
def test_layouts(tmp_path, text):
    assert [(item.value, item.quantity) for item in read(tmp_path, text)[0]] == DRAWER


@pytest.mark.parametrize(
    "text", ["4,7k\n10k\n", "10k,5,3\n", "R in kOhm\n4.7\n10k\n", "a,b\n1,2\n"]
)
def test_numbers_of_unknown_meaning_need_a_header(tmp_path, text):
    with pytest.raises(InputError, match="header"):
        read(tmp_path, text, "resistors.csv")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("electrolytic_caps.csv", [1e3]),
        ("led_driver.csv", [1e3, 1e-6]),
        ("pot controller.csv", [1e3, 1e-6]),
        ("resistors_and_trimmers.csv", [1e3, 1e-6]),
        ("ceramic and electrolytic.csv", [1e3, 1e-6]),
    ],
)
def test_a_files_name_counts_if_it_names_one_kind(tmp_path, name, values):
    items, _ = read(tmp_path, "kind,value\nR,1k\nC,1u\n", name)
    assert [item.value for item in items] == values


def test_a_sheets_name_gives_the_kind(tmp_path):
    sheets = {
        "Resistors": [["Value"], [470]],
        "Potentiometers": [["Resistance", "Qty"], ["68k", 1]],
        "Electrolytic caps": [["Value", "Notes"], ["1uF"], ["2u2", "bipolar"]],
        "Wishes": [["Item", "Qty"], ["10k resistor", 5]],
    }
    assert [item.value for item in read_stock(workbook(tmp_path, sheets), id)] == [470, 2.2e-6]
    with pytest.raises(InputError, match="neither a fixed resistor"):
        read_stock(workbook(tmp_path, {"Trimpots": [["Value"], ["1k"]]}), id)


def test_a_blank_tolerance_leaves_the_one_beside_the_value(tmp_path):
    items, _ = read(tmp_path, "value,tolerance\n10k 5%,-\n22k 5%,1%\n")
    assert [item.tolerance for item in items] == [0.05, 0.01]


def test_the_bom_repeats_the_list_and_so_does_a_stored_design(tmp_path):
    def descriptions(design):
        rows = csv.DictReader(io.StringIO(bom_csv(bom_rows(design)).decode("utf-8-sig")))
        return {row["Description"] for row in rows if row["Source"] == "in stock"}

    read(tmp_path, "Value,Kind\n100k,resistor\n10nF 50V,X7R ceramic\n")
    options = {"polarity": "inverted", "trials": 0, "simulator": "builtin"}
    built = osy.build("1/(0.001s+1)", stock=tmp_path / "list.csv", **options)
    assert descriptions(built) == {"", "X7R ceramic, 50V"}
    stored, path = built.to_dict(), tmp_path / "design.json"
    path.write_text(json.dumps(stored))
    assert descriptions(osy.load(path)) == descriptions(built)
    for row in stored["stock"].values():
        del row["description"]
    path.write_text(json.dumps(stored))
    assert descriptions(osy.load(path)) == {""}
