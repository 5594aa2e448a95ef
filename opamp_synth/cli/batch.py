"""The `batch` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import opamp_synth
from opamp_synth.api.options import DESIGN
from opamp_synth.cli.build import BUILD_GROUPS
from opamp_synth.cli.common import Option, command, conclude, progress_bar
from opamp_synth.cli.summary import labelled
from opamp_synth.units import format_percent, quote

if TYPE_CHECKING:
    from opamp_synth.output.batch import Batch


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
    for row in result.rows:
        facts = row.message
        if row.error is not None:
            warned = f", {len(row.warnings)} warning{'s' * (len(row.warnings) > 1)}"
            facts = (
                f"{format_percent(row.error)} with {row.opamp}"
                f"{'' if row.engine == 'ngspice' else ', without ngspice'}"
                f"{warned if row.warnings else ''}. {row.message}"
            )
        name = row.name if row.name.isprintable() else quote(row.name)
        yield from labelled(row.status, [f"{name}: {facts}"])
    for warning in result.warnings:
        yield from labelled("Warning", [warning])
    if folder is not None:
        yield from labelled("Files", [f"start with {Path(folder) / 'index.html'}"])
    yield from labelled("PASS" if result.passed else "FAIL", [result.verdict])
