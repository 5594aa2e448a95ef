"""Several brief decks for one ngspice process, which takes longer to start than to run them."""

import re
from collections.abc import Sequence

_SETTING = re.compile(r"^set (\w+)", re.MULTILINE)


def sourced(deck: str) -> str:
    """Return the deck so that it hands back to the one that sourced it."""
    return deck.replace("\nquit\n.endc\n", "\n.endc\n")


def in_series(decks: Sequence[str], name: str) -> str:
    """Return a deck that sources the file `name` in the folders 0, 1, 2... and then ends."""
    commands = []
    for number, deck in enumerate(decks):
        # Plots, the circuit and settings would all outlive their deck.
        settings = (f"unset {setting}" for setting in dict.fromkeys(_SETTING.findall(deck)))
        commands += [f"cd {number}", f"source {name}", "destroy all", "remcirc", *settings, "cd .."]
    return "\n".join(["* Decks in series", ".control", *commands, "quit", ".endc", ".end", ""])
