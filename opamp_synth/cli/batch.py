"""The `batch` command."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import opamp_synth
from opamp_synth.cli.building import BUILD_GROUPS
from opamp_synth.cli.common import Option, command, conclude, progress_bar
from opamp_synth.cli.summary import MARGIN, each_labelled, files_line, labelled
from opamp_synth.flow.options import DESIGN
from opamp_synth.report.batch import INDEX
from opamp_synth.units import format_percent, quote

if TYPE_CHECKING:
    from opamp_synth.flow.batch import Batch


@command(
    click.Argument(["table"]),
    Option("jobs", "N", "How many rows to build at once. Default: one for each core."),
    *BUILD_GROUPS,
    DESIGN,
)
def batch(table: str, output: str | None, as_json: bool, **options: Any) -> None:
    """Build every row of a table.

    TABLE is CSV or xlsx, with the columns name, target and any option's name. Options given here
    are defaults for all rows.
    """
    with progress_bar("Designs") as progress:
        result = opamp_synth.batch(table, output, progress=progress, **options)
    conclude(result.passed, as_json, result.to_dict(), _lines(result, output))


def _lines(result: "Batch", folder: str | None) -> Iterator[str]:
    shared = result.shared_warnings
    for row in result.rows:
        facts, *place = row.message.split("\n")
        if row.error is not None:
            own = sum(warning not in shared for warning in row.warnings)
            warned = f", {own} warning{'s' * (own > 1)}"
            facts = (
                f"{format_percent(row.error)} with {row.opamp}"
                f"{'' if row.engine == 'ngspice' else ', without ngspice'}"
                f"{warned if own else ''}. {facts}"
            )
        name = row.name if row.name.isprintable() else quote(row.name)
        yield from labelled(row.status, [f"{name}: {facts}", *row.notes])
        # Wrapping would move a caret off its mark.
        yield from (" " * MARGIN + line for line in place)
    yield from each_labelled("Warning", result.warnings)
    yield from each_labelled("Warning", (f"{rows}: {text}" for text, rows in shared.items()))
    yield from files_line(folder, INDEX)
    yield from labelled("PASS" if result.passed else "FAIL", [result.verdict])
