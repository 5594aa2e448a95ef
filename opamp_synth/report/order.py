"""order.csv: what to buy, as distributors and assemblers take it."""

from collections.abc import Iterable
from dataclasses import dataclass

from opamp_synth.report.bom import IN_STOCK, BomRow
from opamp_synth.report.spreadsheet import Cell, csv_bytes

ORDER = "order.csv"


@dataclass(frozen=True)
class OrderLine:
    """How many of a BOM's article to buy."""

    row: BomRow
    quantity: int


def to_buy(rows: Iterable[BomRow]) -> list[OrderLine]:
    """Return one board's lines, without what its stock list holds."""
    return [OrderLine(row, row.quantity) for row in rows if row.source != IN_STOCK]


def order_csv(lines: Iterable[OrderLine], for_assembly: bool = False) -> bytes:
    """Return the file. `for_assembly` adds the columns that JLCPCB asks for."""
    last = ("Comment", "Designator", "Footprint") if for_assembly else ("Customer Reference",)
    table: list[list[Cell]] = [
        ["Manufacturer Part Number", "Manufacturer", "Quantity", "Description", *last]
    ]
    for line in lines:
        row, product = line.row, line.row.product
        about = ", ".join(filter(None, [row.item, row.value, row.tolerance, row.description]))
        cells: list[Cell] = [product.number, product.maker, line.quantity, _ascii(about)]
        references = ",".join(row.references)
        if for_assembly:
            comment = product.number if not row.kind and product.number else _comment(row)
            # Bare, a spreadsheet would make the size 0805 the number 805.
            size = row.kind * product.package.isdigit() + product.package
            cells += [comment, references, size]
        else:
            cells.append(references)
        table.append(cells)
    return csv_bytes(table)


def _comment(row: BomRow) -> str:
    """Return what an assembler matches a part by."""
    dielectric = row.description.split()[:1] if row.kind == "C" else []
    return _ascii(" ".join(filter(None, [row.value.replace(" ", ""), row.tolerance, *dielectric])))


def _ascii(text: str) -> str:
    """Upload forms guess at a file's encoding."""
    return text.translate({ord("Ω"): "ohm", ord("µ"): "u", ord("−"): "-"})
