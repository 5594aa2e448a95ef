"""The page's names for options, and sentences in which those names link to their fields."""

import re

from opamp_synth.errors import OpampSynthError

Runs = list[str | dict[str, str]]
"""A sentence in pieces: plain text, or the `option` that is named there and its `label`."""

# Any other option is called by its keyword, with spaces.
_LABELS = {
    "target": "C(s)",
    "measured": "Measurement",
    "max_error": "Error limit",
    "rolloff": "Roll-off",
    "resistors": "Resistor series",
    "capacitors": "Capacitor series",
    "r_range": "Resistor range",
    "c_range": "Capacitor range",
    "stock": "Stock list",
    "fix": "Fixed parts",
    "dc_gain_limit": "DC gain limit",
    "opamp": "Op-amp",
    "r_tol": "Resistor tolerance",
    "c_tol": "Capacitor tolerance",
    "min_yield": "Least yield",
    "step": "Step size",
    "pm": "Phase margin",
    "gm": "Gain margin",
    "settling": "Settling time",
    "rise": "Rise time",
    "kv": "Velocity constant",
    "poles": "Dominant poles",
    "max_effort": "Effort limit",
    "ms": "Peak sensitivity",
    "ic": "Controller IC",
    "vout": "Output voltage",
}
# Private-use characters, which no field may hold.
_MARKED = re.compile("\ue000(\\w+)\ue001")
# As in "At the corner plant 2: Plant: ...".
_HEADING = re.compile(f"(?<=: ){_MARKED.pattern}: ")


def label(option: str) -> str:
    """Return what the page calls an option."""
    return _LABELS.get(option) or option.replace("_", " ").capitalize()


def marked(option: str) -> str:
    """Spell an option for `messages.speaking`, so that `runs` can make a link of it."""
    return f"\ue000{option}\ue001"


def runs(sentence: str) -> Runs:
    """Split a sentence that was worded with `marked`."""
    pieces = enumerate(_MARKED.split(sentence))
    return [{"option": p, "label": label(p)} if n % 2 else p for n, p in pieces if p]


def problem(error: OpampSynthError, main: str) -> dict[str, object]:
    """Return an error with the field that it belongs beside: `main`, unless it blames another."""
    sentence = str(error)
    blamed = _MARKED.match(sentence) or _HEADING.search(sentence)
    field = blamed[1] if blamed else error.option or main
    return {"field": field, "text": runs(sentence.replace(f"{marked(field)}: ", "", 1))}
