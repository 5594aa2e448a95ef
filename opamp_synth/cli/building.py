"""What `build` and `design` share."""

from functools import partial
from typing import NoReturn

from opamp_synth.cli.common import conclude, progress_bar
from opamp_synth.flow import options as groups
from opamp_synth.flow.result import Result

BUILD_GROUPS = (
    groups.RESPONSE,
    groups.PARTS,
    groups.CIRCUIT,
    groups.CONVERTER,
    groups.SIMULATION,
    groups.TOLERANCES,
    groups.LOOP,
)

# Fewer are over in about a second.
_TRIALS_WORTH_A_BAR = 100_000

trials_bar = partial(progress_bar, "Tolerance trials", _TRIALS_WORTH_A_BAR)


def deliver(result: Result, output: str | None, as_json: bool) -> NoReturn:
    """Write any folder, print the result, and exit."""
    if output is not None:
        result.save(output)
    if as_json:
        conclude(result.passed, True, result.to_dict(), ())
    from opamp_synth.cli.summary import design_summary

    conclude(result.passed, False, None, design_summary(result, output))
