"""The `batch` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import opamp_synth
from opamp_synth.api.options import DESIGN
from opamp_synth.cli.build import BUILD_GROUPS
from opamp_synth.cli.common import Json, Output, conclude, progress_bar, with_options
from opamp_synth.cli.summary import labelled
from opamp_synth.units import format_percent, quote

if TYPE_CHECKING:
    from opamp_synth.output.batch import Batch

_TABLE_HELP = "A CSV or xlsx table with the columns name, target and any option's name."
_JOBS_HELP = "How many rows to build at once. Default: one for each core."


@with_options(*BUILD_GROUPS, DESIGN)
def batch(
    table: Annotated[str, typer.Argument(metavar="TABLE", help=_TABLE_HELP)],
    output: Output = None,
    as_json: Json = False,
    jobs: Annotated[str | None, typer.Option(metavar="N", help=_JOBS_HELP)] = None,
    **options: Any,
) -> None:
    """Build every row of a table. Options given here are defaults for all rows."""
    with progress_bar("Designs") as progress:
        result = opamp_synth.batch(table, output, jobs=jobs, progress=progress, **options)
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
