"""The files of a batch: an index of its designs, and one purchase list."""

from collections.abc import Mapping, Sequence

from opamp_synth.report.spreadsheet import Cell, csv_bytes

INDEX, PURCHASE, SUMMARY = "index.html", "purchase.csv", "batch.json"

_COLUMNS = ("quantity", "item", "value", "tolerance", "description")
_STOCK_COLUMNS = ("bin", "part_number", "to_buy")


def batch_files(
    batch: object, purchase: Sequence[Mapping[str, Cell]], json: str, *, has_stock: bool
) -> Mapping[str, bytes]:
    """Return the files that go beside the designs' folders. Only the template reads `batch`."""
    from opamp_synth.report.pages import render

    keys = (*_COLUMNS, *_STOCK_COLUMNS) if has_stock else _COLUMNS
    header: list[Cell] = [key.replace("_", " ").capitalize() for key in keys]
    table = [header, *([line[key] for key in keys] for line in purchase)]
    page = render("batch.html.j2", batch=batch, purchase=table)
    return {
        INDEX: page.encode("utf-8", "replace"),
        SUMMARY: json.encode("ascii"),
        PURCHASE: csv_bytes(table),
    }
