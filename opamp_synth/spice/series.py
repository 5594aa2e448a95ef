"""Several brief decks for one ngspice process, which takes longer to start than to run them."""

import re
from collections.abc import Sequence


def prefix(number: int) -> str:
    """Return what starts the name of each file of a deck."""
    return f"{number}-"


def in_series(decks: Sequence[str], name: str) -> dict[str, str]:
    """Return the files, by name. The deck called `name` runs each of the others, and then ends."""
    files, commands = {}, []
    for number, deck in enumerate(decks):
        circuit, _, block = deck.partition("\n.control\n")
        # Printing is for a user who runs the deck, and takes as long as the analysis.
        kept = [line for line in block.splitlines() if not line.startswith(("print ", "quit"))]
        own = (re.sub("^write ", f"write {prefix(number)}", line) for line in kept)
        files[prefix(number) + name] = "\n".join([circuit, ".control", *own, ""])
        # Plots, the circuit and settings would all outlive their deck.
        settings = {re.split("[ =]", line)[1]: None for line in kept if line.startswith("set ")}
        commands += [f"source {prefix(number)}{name}", "destroy all", "remcirc"]
        commands += [f"unset {setting}" for setting in settings]
    lines = ["* Decks in series", ".control", *commands, "quit", ".endc", ".end", ""]
    return {name: "\n".join(lines), **files}
