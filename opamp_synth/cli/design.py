"""The `design` command."""

from typing import Any

import click

import opamp_synth
from opamp_synth.cli.building import BUILD_GROUPS, deliver, trials_bar
from opamp_synth.cli.common import command
from opamp_synth.flow.options import DESIGN


@command(click.Argument(["spec"], required=False), *BUILD_GROUPS, DESIGN)
def design(spec: str | None, output: str | None, as_json: bool, **options: Any) -> None:
    """Design C(s) for a plant and specs, then build it.

    Give --plant and at least one spec of the closed loop, or as SPEC a .toml file of these options.
    """
    with trials_bar() as progress:
        result = opamp_synth.design(spec, progress=progress, **options)
    deliver(result, output, as_json)
