"""The page's fields, from the one table of options, and its examples."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli

from opamp_synth.circuit.catalogue import catalogue
from opamp_synth.flow import values
from opamp_synth.flow.options import DESIGN, MEASUREMENT_OPTIONS, OPTIONS, Options
from opamp_synth.limits import MAX_FILE_BYTES
from opamp_synth.messages import fill, speaking
from opamp_synth.tuning.kinds import KINDS
from opamp_synth.tuning.textbook import METHODS
from opamp_synth.web.words import label

MEASUREMENT = "Measurement"

# Where the command's help speaks of paths or of repeating, or lists what the page shows as a menu.
_HELP = {
    "opamp": "auto, ideal, a catalogue name, or figures: gbw=30MHz, gain=80dB.",
    "plant": "What C(s) controls: an expression, a named form or a measured response. "
    "Each further line is another corner.",
    "vary": "Both ends of a named plant's parameter, as corners. One to a line.",
    "fix": "Keep a part at this value, and solve for the rest. One to a line.",
    "attenuation": "The loop gain is at least this far below 1 there. One to a line.",
    "focus": "What to favour where the specs leave room.",
    "supply": "Two rails, or a single supply such as 0..5.",
    "kind": "The form of C(s).",
    "method": "A search, or a textbook's rule.",
    "stock": "Use only the parts in a CSV or xlsx list. Drop it here.",
}
# The command's help has a word in capitals where a field needs something that could be typed.
_EXAMPLES = {
    "AMPLIFIER": "ota(gm=1mS, ro=8M, vref=0.8)",
    "ROLES": "frequency,gain",
    "NAME": "CH1",
    "N": "2",
    "FILE": "",
    "EXPR": "",
}
_FOR_MODEL_FILES = ("pin_order",)
_EXPRESSIONS = ("target", "sensor", "ic")
_TAKES_A_FILE = ("stock", "plant", "measured")


def _own(group: str, example: str, about: str) -> dict[str, Any]:
    return {"group": group, "example": example, "help": about}


FIELDS: Mapping[str, Mapping[str, Any]] = {
    "target": _own("", "2.6(s+5)/(s+20)", "An expression in s, or a named form."),
    **{name: about for name, about in OPTIONS.items() if name not in _FOR_MODEL_FILES},
    "measured": _own(
        MEASUREMENT, "FILE", "An analyser's sweep, a typed table or a scope capture. Drop it here."
    ),
    **{name: _own(MEASUREMENT, *about) for name, about in MEASUREMENT_OPTIONS.items()},
    "accuracy": _own(MEASUREMENT, "0.1dB", "How far off the instrument may be."),
}
"""All that a request may hold."""


def description() -> dict[str, object]:
    """Return what the browser makes the form from."""
    examples = tomli.loads(Path(__file__).with_name("examples.toml").read_text("utf-8"))
    with speaking(label):
        fields = [_field(name, about) for name, about in FIELDS.items()]
    return {"fields": fields, "most_bytes": MAX_FILE_BYTES, **examples}


def _field(name: str, about: Mapping[str, Any]) -> dict[str, object]:
    read, default = about.get("read"), getattr(Options, name, None)
    choices = {"kind": ("auto", *KINDS), "method": ("auto", *METHODS)}.get(name, ())
    example = _EXAMPLES.get(about["example"], about["example"])
    return {
        "name": name,
        "label": label(name),
        "group": about["group"],
        "help": _HELP.get(name) or fill(about["help"], {}),
        "placeholder": f"e.g. {example}" if example and default is None else example,
        "is_switch": not about["example"],
        "choices": read.names if isinstance(read, values.Choice) else choices,
        "suggestions": ["auto", "ideal", *catalogue()] if name == "opamp" else [],
        "repeats": about.get("repeats", False),
        "is_long": about.get("repeats", False) or name in _EXPRESSIONS,
        "takes_file": name in _TAKES_A_FILE,
        "only_for": "build" if name == "target" else "design" if about["group"] == DESIGN else "",
    }
