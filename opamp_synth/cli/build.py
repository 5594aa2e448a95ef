"""The `build` and `design` commands."""

from typing import Annotated, Any, NoReturn

import typer

import opamp_synth
from opamp_synth.api import options as groups
from opamp_synth.api.result import Result
from opamp_synth.cli.common import Json, Output, conclude, progress_bar, with_options
from opamp_synth.cli.summary import summary
from opamp_synth.errors import InputError

BUILD_GROUPS = (
    groups.RESPONSE,
    groups.PARTS,
    groups.CIRCUIT,
    groups.SIMULATION,
    groups.TOLERANCES,
    groups.LOOP,
)

_TRIALS_WORTH_A_BAR = 100_000
_TARGET_HELP = 'C(s), such as "2.6(s+5)/(s+20)" or "pi(kp=5, ti=0.1)", or a .toml spec.'


@with_options(*BUILD_GROUPS)
def build(
    target: Annotated[str, typer.Argument(metavar="TARGET", help=_TARGET_HELP)],
    output: Output = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Turn C(s) into a verified circuit."""
    with progress_bar("Tolerance trials", _TRIALS_WORTH_A_BAR) as progress:
        result = opamp_synth.build(target.strip(), progress=progress, **options)
    _deliver(result, output, as_json)


@with_options(*BUILD_GROUPS, groups.DESIGN)
def design(
    spec: Annotated[str | None, typer.Argument(help="A .toml file of these options.")] = None,
    output: Output = None,
    as_json: Json = False,
    **options: Any,
) -> None:
    """Design C(s) for a plant and specs, then build it."""
    plant = spec or options.pop("plant")
    if plant is None:
        raise InputError('design needs a plant. Give one, such as --plant "10/(s(s+2))".')
    _deliver(opamp_synth.design(plant, **options), output, as_json)


def _deliver(result: Result, output: str | None, as_json: bool) -> NoReturn:
    if output is not None:
        result.save(output)
    conclude(result.passed, as_json, result.to_dict(), summary(result, output))
