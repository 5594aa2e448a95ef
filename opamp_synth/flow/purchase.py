"""One list of parts for several designs, and how far their stock lists fall short of it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from opamp_synth.report.bom import IN_STOCK, BomRow, bom_rows
from opamp_synth.report.order import OrderLine
from opamp_synth.report.spreadsheet import Cell
from opamp_synth.results import Design

# These kinds are listed first, in this order, as in a BOM.
_ORDER = {"R": 0, "C": 1, "D": 2}

Draw = tuple[BomRow, str]
"""An article as a BOM has it, and the stock list that it comes from, if any."""


@dataclass(frozen=True)
class Purchase:
    """How many of each article some designs take, and how many of them a stock list holds."""

    needed: Counter[Draw] = field(default_factory=Counter)
    stocked: dict[Draw, int | None] = field(default_factory=dict)

    @staticmethod
    def of(design: Design, stock_list: str = "") -> "Purchase":
        """Return one design's parts. Designs with the same `stock_list` share what it holds."""
        purchase = Purchase()
        for row in bom_rows(design):
            draw = row.article, stock_list
            purchase.needed[draw] += row.quantity
            if row.source == IN_STOCK:
                purchase.stocked[draw] = design.stock[row.references[0]].quantity
        return purchase

    def add(self, other: "Purchase") -> None:
        """Take in another design's parts."""
        self.needed.update(other.needed)
        for draw, count in other.stocked.items():
            counts = (count, self.stocked.get(draw))
            self.stocked[draw] = min((n for n in counts if n is not None), default=None)

    def lines(self) -> list[dict[str, Cell]]:
        """Return one line for each article, wherever it comes from, by kind and rising value."""
        return [
            {
                "quantity": sum(self.needed[draw] for draw in draws),
                "item": article.item,
                "value": article.value,
                "tolerance": article.tolerance,
                "description": article.description,
                "bin": ", ".join(sorted({row.bin for row, _ in draws} - {""})),
                "part_number": ", ".join(sorted({row.part_number for row, _ in draws} - {""})),
                "to_buy": sum(map(self._to_buy, draws)),
            }
            for article, draws in self._articles()
        ]

    def order(self) -> list[OrderLine]:
        """Return what has to be bought, in the same order."""
        lines = [OrderLine(row, sum(map(self._to_buy, draws))) for row, draws in self._articles()]
        return [line for line in lines if line.quantity]

    def _articles(self) -> list[tuple[BomRow, list[Draw]]]:
        # Values that are shown alike are one article, though round-off may part their amounts.
        articles: defaultdict[BomRow, list[Draw]] = defaultdict(list)
        for draw in self.needed:
            articles[replace(draw[0], source="", bin="", part_number="", amount=0.0)].append(draw)
        return sorted(articles.items(), key=_place)

    def _to_buy(self, draw: Draw) -> int:
        stocked = self.stocked.get(draw, 0)
        return 0 if stocked is None else max(0, self.needed[draw] - stocked)


def _place(line: tuple[BomRow, list[Draw]]) -> tuple[int, float, str]:
    article, draws = line
    amount = min(row.amount for row, _ in draws)
    return _ORDER.get(article.kind, len(_ORDER)), amount, repr(article)
