"""Say why no circuit within the part ranges can realise a target, and what would."""

from opamp_synth.synthesis.parts import format_range
from opamp_synth.synthesis.request import Request
from opamp_synth.synthesis.shelf import Shelf
from opamp_synth.units import format_frequency, format_part_value, format_si


def out_of_reach(request: Request) -> str:
    """Return the message for a request whose nearest circuit is still hopeless."""
    if request.stock is not None:
        return "The stock list has too few resistors or capacitors for this C(s). Add some."
    resistors, capacitors = (Shelf(request).widest(kind) for kind in "RC")
    ranges = f"resistors of {format_range(resistors)} and capacitors of {format_range(capacitors)}"
    widen = "Widen --r-range or --c-range"
    if request.pins:
        pins = ", ".join(
            f"{ref} = {format_part_value(v, ref[0])}" for ref, v in request.pins.items()
        )
        return (
            f"With {pins}, the other parts are out of reach of {ranges}. "
            f"Check the values in --fix and their units, or pin fewer parts. {widen} if need be."
        )
    shortest, longest = (r * c for r, c in zip(resistors, capacitors, strict=True))
    for corner in request.goal.target.corners:
        if not shortest <= 1 / corner <= longest:
            return (
                f"The corner at {format_frequency(corner)} is out of reach: it needs a time "
                f"constant of {format_si(1 / corner, 's')}, and {ranges} give "
                f"{format_si(shortest, 's')} to {format_si(longest, 's')}. "
                f"{widen}, or check that frequency and its unit."
            )
    return (
        f"The parts are out of reach: the gain of C(s), or the ratio between its corners, needs "
        f"values further apart than {ranges} allow. {widen}, or check the gain."
    )
