"""The `compare` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import opamp_synth
from opamp_synth.cli.common import Json, Output, conclude, with_options
from opamp_synth.cli.summary import labelled

if TYPE_CHECKING:
    from opamp_synth.bench.comparison import Comparison


def _option(example: str, about: str) -> Any:
    return typer.Option(
        metavar=example, help=about, rich_help_panel="Measurement", show_default=False
    )


@with_options("r_tol", "c_tol", "band", "opamp", "pin_order", "supply", "simulator")
def compare(
    design: Annotated[str, typer.Argument(metavar="DESIGN", help="A design.json or its folder.")],
    measured: Annotated[str, typer.Argument(metavar="MEASURED", help="A CSV, text or xlsx file.")],
    output: Output = None,
    as_json: Json = False,
    channel: Annotated[str | None, _option("CH2", "The channel at the circuit's output.")] = None,
    reference: Annotated[str | None, _option("CH1", "A channel to divide that by.")] = None,
    run: Annotated[str | None, _option("N", "The sweep, where there are several.")] = None,
    frequency_unit: Annotated[str | None, _option("Hz", "Hz, kHz, MHz or rad/s.")] = None,
    gain_unit: Annotated[str | None, _option("dB", "dB or linear.")] = None,
    phase_unit: Annotated[str | None, _option("deg", "deg or rad.")] = None,
    accuracy: Annotated[str | None, _option("0.1dB", "How far off the instrument may be.")] = None,
    **options: Any,
) -> None:
    """Hold a measured response against a design, and find the wrong part."""
    result = opamp_synth.compare(
        design,
        measured,
        channel=channel,
        reference=reference,
        run=run,
        frequency_unit=frequency_unit,
        gain_unit=gain_unit,
        phase_unit=phase_unit,
        accuracy=accuracy,
        **options,
    )
    if output is not None:
        result.save(output)
    conclude(result.passed, as_json, result.to_dict(), _lines(result, output))


def _lines(result: "Comparison", folder: str | None) -> Iterator[str]:
    yield from labelled("Measured", [result.reading])
    yield from labelled("Error", [result.distance])
    ranked = (f"{n}. {suspect.sentence}" for n, suspect in enumerate(result.suspects, start=1))
    yield from labelled("Suspects", ranked)
    for warning in result.warnings:
        yield from labelled("Warning", [warning])
    if folder is not None:
        yield from labelled("Files", [f"start with {Path(folder) / 'compare.html'}"])
    yield from labelled(result.label, [result.verdict])
