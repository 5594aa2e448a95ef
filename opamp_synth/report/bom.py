"""The bill of materials: what to buy or take from stock, grouped by value."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from opamp_synth.circuit import purchasing
from opamp_synth.circuit.netlist import MID_RAIL, Part, Role
from opamp_synth.report.products import Product, product_of, resistor_needs
from opamp_synth.report.spreadsheet import Cell, csv_bytes
from opamp_synth.results import Design
from opamp_synth.topologies.board import Board
from opamp_synth.units import format_part_value, format_percent

IN_STOCK = "in stock"
TO_BUY = "to buy"
SUPPORT = "support: not taken from the stock list"

_ITEMS = {"R": "Resistor", "C": "Capacitor", "D": "Zener diode"}
_JOBS: dict[Role, str] = {
    "signal": "",
    "clamp": "anti-windup clamp, in pairs with their anodes joined",
    "error amplifier": "error amplifier",
    "mid-rail": "mid-rail reference",
    "decoupling": "supply decoupling, close to the supply pins",
}


@dataclass(frozen=True)
class BomRow:
    """Parts that are bought as one line. The fields are text as shown, and may be empty.

    In a design made from a stock list, `source` is IN_STOCK or TO_BUY for the signal path's
    resistors and capacitors, and SUPPORT for everything else.
    """

    item: str
    value: str
    tolerance: str = ""
    description: str = ""
    source: str = ""
    bin: str = ""
    part_number: str = ""
    references: tuple[str, ...] = ()
    notes: str = ""
    kind: str = ""
    """R, C or D as in a netlist; empty for an op-amp."""
    amount: float = field(default=0.0, compare=False)
    """`value` in ohms, farads or volts."""
    product: Product = Product()  # noqa: RUF009 - frozen

    @property
    def quantity(self) -> int:
        """How many the board takes."""
        return len(self.references)

    @property
    def article(self) -> "BomRow":
        """The row without what belongs to one board: equal for parts that are bought together."""
        return replace(self, references=(), notes="")


def bom_rows(design: Design) -> tuple[BomRow, ...]:
    """Return the resistors and capacitors by rising value, then the diodes and the op-amps."""
    board = design.board
    groups: defaultdict[BomRow, dict[str, str]] = defaultdict(dict)
    for part in sorted(board.physical.parts, key=lambda p: ("RCD".index(p.kind), p.value)):
        article = replace(_article(design, part), kind=part.kind, amount=part.value)
        groups[article][part.ref] = _JOBS[part.role] or _to_check(design, part)
    rows = [
        replace(article, references=tuple(jobs), notes=_notes(jobs))
        for article, jobs in groups.items()
    ]
    if not board.ic:
        rows.append(_opamps(board, product_of(design, board.package_refs[0])))
    rest = SUPPORT if _has_stock(design) else ""
    return tuple(replace(row, source=row.source or rest) for row in rows)


def bom_table(rows: Sequence[BomRow]) -> list[list[Cell]]:
    """Return a header and the rows' cells. The stock's columns appear only where they are used."""
    columns: dict[str, list[Cell]] = {
        "References": [", ".join(row.references) for row in rows],
        "Quantity": [row.quantity for row in rows],
        "Item": [row.item for row in rows],
        "Value": [row.value for row in rows],
        "Tolerance": [row.tolerance for row in rows],
        "Description": [row.description for row in rows],
        "Source": [row.source for row in rows],
        "Bin": [row.bin for row in rows],
        "Part number": [row.part_number for row in rows],
        "Notes": [row.notes for row in rows],
    }
    used = [[name, *cells] for name, cells in columns.items() if any(cells)]
    return [list(line) for line in zip(*used, strict=True)]


def bom_csv(rows: Sequence[BomRow]) -> bytes:
    """Return bom.csv."""
    return csv_bytes(bom_table(rows))


def _article(design: Design, part: Part) -> BomRow:
    product, is_signal = product_of(design, part.ref), part.role == "signal"
    value, grade = format_part_value(part.value, part.kind), format_percent(product.tolerance)
    row = BomRow(_ITEMS[part.kind], value, grade, product.description, product=product)
    if stocked := design.stock.get(part.ref):
        return replace(
            row,
            source=IN_STOCK,
            description=stocked.description,
            bin=stocked.bin,
            part_number=stocked.part_number,
        )
    return replace(row, source=TO_BUY) if _has_stock(design) and is_signal else row


def _to_check(design: Design, part: Part) -> str:
    """Return what a part from stock must be. Only its list can say what it is."""
    if part.ref not in design.stock:
        return ""
    if part.kind == "R":
        return (needs := resistor_needs(design.board, part)) and f"must be rated {needs} or more"
    unpolarised = "non-polarised, and " * (part.value >= purchasing.ELECTROLYTIC_FROM)
    return f"must be {unpolarised}rated {design.board.rated_volts(part)} V or more"


def _has_stock(design: Design) -> bool:
    return bool(design.stock or design.options.get("stock"))


def _notes(jobs: dict[str, str]) -> str:
    kinds = list(dict.fromkeys(jobs.values()))
    if len(kinds) == 1:
        return kinds[0]
    named = ((job, [ref for ref in jobs if jobs[ref] == job]) for job in filter(None, kinds))
    return ". ".join(f"{', '.join(refs)}: {job}" for job, refs in named)


def _opamps(board: Board, product: Product) -> BomRow:
    jobs = [
        f"stage {number} ({stage.title})" if stage.title else f"stage {number}"
        for number, stage in enumerate(board.circuit.stages, start=1)
    ]
    jobs += ["error amplifier"] * board.has_error_amplifier
    jobs += ["mid-rail buffer"] * board.supply.single
    notes = [f"{unit.ref}: {job}" for unit, job in zip(board.units, jobs, strict=False)]
    ground = f"the mid-rail reference ({MID_RAIL})" if board.supply.single else "ground"
    notes += [
        f"{unit.ref} is spare: tie it off by joining pin {unit.pins.out} (output) to pin "
        f"{unit.pins.minus} (− input), and pin {unit.pins.plus} (+ input) to {ground}"
        for unit in board.units[board.amplifiers_used :]
    ]
    if board.mount == "tht" and board.package.is_surface_mount:
        notes.append("On a breadboard it needs a SOIC-to-DIP adapter")
    row = BomRow("Op-amp", board.opamp.name, description=product.description, product=product)
    return replace(row, references=board.package_refs, notes=". ".join(notes))
