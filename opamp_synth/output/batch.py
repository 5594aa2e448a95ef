"""What a batch reports: a line for each design, and one list of parts for them all."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from opamp_synth.output.bom import IN_STOCK, BomRow, bom_rows
from opamp_synth.output.spreadsheet import Cell, csv_bytes
from opamp_synth.record import Record
from opamp_synth.units import parse_number

INDEX, PURCHASE, SUMMARY = "index.html", "purchase.csv", "batch.json"

_ORDER = ("Resistor", "Capacitor", "Zener diode", "Op-amp")


@dataclass(frozen=True, slots=True)
class BatchRow:
    """`status` is "pass", "miss" or "bad", and `message` says why. `error` is simulated."""

    row: int
    name: str
    status: str
    message: str = ""
    folder: str | None = None
    target: str | None = None
    error: float | None = None
    opamp: str | None = None
    engine: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the design was verified, and is within every limit."""
        return self.status == "pass"

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        found = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return found | {"passed": self.passed, "warnings": list(self.warnings)}


@dataclass(frozen=True)
class Purchase:
    """How many of each article some designs take, and how many of them a stock list holds."""

    needed: Counter[BomRow] = field(default_factory=Counter)
    stocked: dict[BomRow, int | None] = field(default_factory=dict)

    @staticmethod
    def of(record: Record) -> "Purchase":
        """Return one design's parts."""
        purchase = Purchase()
        for row in bom_rows(record):
            purchase.needed[row.article] += row.quantity
            if row.source == IN_STOCK:
                purchase.stocked[row.article] = record.stock[row.references[0]].quantity
        return purchase

    def add(self, other: "Purchase") -> None:
        """Take in another design's parts. All the designs draw on the same stock."""
        self.needed.update(other.needed)
        for article, count in other.stocked.items():
            counts = (count, self.stocked.get(article))
            self.stocked[article] = min((n for n in counts if n is not None), default=None)

    def lines(self) -> list[dict[str, Cell]]:
        """Return a line for each article, by kind and rising value."""
        return [
            {
                "quantity": count,
                "item": article.item,
                "value": article.value,
                "tolerance": article.tolerance,
                "description": article.description,
                "bin": article.bin,
                "part_number": article.part_number,
                "to_buy": self._to_buy(article),
            }
            for article, count in sorted(self.needed.items(), key=lambda pair: _place(pair[0]))
        ]

    def _to_buy(self, article: BomRow) -> int:
        stocked = self.stocked.get(article, 0)
        return 0 if stocked is None else max(0, self.needed[article] - stocked)

    def table(self) -> list[list[Cell]]:
        """Return a header and the lines. The stock's columns appear only where there is one."""
        lines = self.lines()
        keys = ["quantity", "item", "value", "tolerance", "description"]
        keys += ["bin", "part_number", "to_buy"] if self.stocked else []
        header: list[Cell] = [key.replace("_", " ").capitalize() for key in keys]
        return [header, *([line[key] for key in keys] for line in lines)]


def _place(article: BomRow) -> tuple[int, float, str]:
    size = 0 if article.item == "Op-amp" else parse_number(article.value, ("ω", "f", "v"))
    return _ORDER.index(article.item), size, repr(article)


@dataclass(frozen=True, repr=False)
class Batch:
    """Every row of a table, in its order, and the parts of those that gave a circuit."""

    source: str
    rows: tuple[BatchRow, ...]
    purchase: Purchase
    warnings: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every row passed."""
        return all(row.passed for row in self.rows)

    @property
    def verdict(self) -> str:
        """How many rows passed, missed a limit and could not be built."""
        count = Counter(row.status for row in self.rows)
        others = {"missed a limit": count["miss"], "could not be built": count["bad"]}
        rest = "".join(f", {number} {what}" for what, number in others.items() if number)
        return f"{count['pass']} of {len(self.rows)} passed{rest}."

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {
            "passed": self.passed,
            "rows": [row.to_dict() for row in self.rows],
            "purchase": self.purchase.lines(),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<Batch: {self.verdict}>"


def batch_files(batch: Batch, json: str) -> Mapping[str, bytes]:
    """Return the files that go beside the designs' folders."""
    from opamp_synth.output.pages import render

    table = batch.purchase.table()
    page = render("batch.html.j2", batch=batch, purchase=table)
    texts = {INDEX: page.encode("utf-8", "replace"), SUMMARY: json.encode("ascii")}
    return texts | {PURCHASE: csv_bytes(table)}
