"""CSV that a spreadsheet leaves as written."""

import csv
import io
import re
from collections.abc import Iterable

Cell = str | int | float | None

# Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@＝＋－＠])')
_MONTH = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)?"
)
_REWRITTEN = re.compile(
    rf"\d+([-/:]\d+)+|\d+(\.\d+){{2,}}|{_MONTH}[-/ ]?\d+|\d+[-/ ]?{_MONTH}([-/ ]?\d+)?"
    r"|0\d+|\d{12,}|\d+e\d+",
    re.IGNORECASE,
)


def csv_bytes(rows: Iterable[Iterable[Cell]]) -> bytes:
    """Return the rows as UTF-8 with a byte-order mark, which Excel needs to show Ω and µ.

    Pass numbers as numbers. Text that would run as a formula, or be rewritten as a date or a
    number (`3-4`, `MAR1`, `0805`), gets the apostrophe that marks text in a spreadsheet.
    """
    text = io.StringIO()
    csv.writer(text).writerows([_guarded(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _guarded(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"[\x00-\x1f\x7f\x85\u2028\u2029]+", " ", cell).strip()
    return f"'{text}" if _REWRITTEN.fullmatch(text) else _FORMULA.sub(r"\1'", text)
