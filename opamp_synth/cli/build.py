"""The `build` command."""

from typing import Any

import click

import opamp_synth
from opamp_synth.cli.building import BUILD_GROUPS, deliver, trials_bar
from opamp_synth.cli.common import command


@command(click.Argument(["target"]), *BUILD_GROUPS)
def build(target: str, output: str | None, as_json: bool, **options: Any) -> None:
    """Turn C(s) into a verified circuit.

    TARGET is an expression such as "2.6(s+5)/(s+20)", a named form such as "pi(kp=5, ti=0.1)",
    or a .toml file of these options.
    """
    with trials_bar() as progress:
        result = opamp_synth.build(target, progress=progress, **options)
    deliver(result, output, as_json)
