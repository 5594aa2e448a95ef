"""Read a SPICE file into scopes, keeping only what describes the circuit."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_NESTING
from opamp_synth.spice.reading.includes import Includer
from opamp_synth.spice.reading.lines import ENCRYPTED, Line, printable
from opamp_synth.spice.reading.scope import Scope
from opamp_synth.spice.reading.words import (
    node_name,
    safe_name,
    spice_number,
    split_assignments,
    split_words,
)
from opamp_synth.textfile import PathLike

# Analyses and outputs: the test bench brings its own.
_REPLACED = re.compile(
    r"\.(ac|dc|op|tran|noise|tf|pz|sens|disto|four(ier)?|meas(ure)?|print|plot|probe\w*|save|wave"
    r"|width|title|backanno|ic|nodeset|net|opt(ions?)?|csparam|prot(ect)?|unprot(ect)?|endc)"
)
# These change the circuit in the user's own simulator, so leaving them out must be said.
_VARIATIONS = (".step", ".temp", ".mc", ".wcase")
_OTHER_FORMATS = re.compile(r"(?i)version \d|\((kicad_sch|export)\b|eeschema |<\?xml|%pdf|pk\x03")


@dataclass
class Deck:
    """A file's circuit and definitions, and the lines that were left out."""

    top: Scope
    missing: list[Line]
    """Includes whose files were not found."""
    commands: list[Line]
    ignored: list[Line] = field(default_factory=list)
    """Lines that would have changed the circuit: `.step`, or elements after `.end`."""
    global_nodes: set[str] = field(default_factory=set)


def read_deck(path: PathLike, *, library: bool = False) -> Deck:
    """Read a netlist. A `library` has no title, and goes on after an `.end`."""
    includer = Includer()
    lines = includer.lines(Path(path))
    if lines and _OTHER_FORMATS.match(lines[0].text):
        raise InputError(
            f"{path} is not a SPICE netlist. In LTspice use View > SPICE Netlist; in KiCad use "
            "File > Export > Netlist > Spice."
        )
    if lines and not library and _is_title(lines[0], lines[1:]):
        lines = lines[1:]
    top = Scope(Line(printable(Path(path).name), 1, ".top"))
    deck = Deck(top, includer.missing, includer.commands)
    _sort(includer.expand(lines, ((Path(os.path.realpath(path)), ""),)), deck, library)
    return deck


def _is_title(first: Line, others: list[Line]) -> bool:
    """SPICE takes line 1 for a title, but people leave it out: see if it joins the circuit."""
    if first.keyword.startswith(".") or first.comments:
        return False
    words = first.text.lower().split()
    used = {word for line in others[:1000] for word in line.text.lower().split()[1:]}
    joined = sum(word in used | {"0", "gnd", "in", "out"} for word in words[1:3])
    is_reference = re.fullmatch(r"[a-z]\D{0,2}\d+[a-z]?|[rclvex]\w{1,2}", words[0])
    is_part = len(words) == 4 and spice_number(words[3]) is not None
    return not (joined == 2 or (joined == 1 and is_reference and is_part))


def _sort(lines: Iterable[Line], deck: Deck, library: bool) -> None:
    scope, ended = deck.top, False
    for line in lines:
        keyword = line.keyword
        if _REPLACED.fullmatch(keyword):
            continue
        if keyword == ".end":
            ended = not library
        elif ended or keyword in _VARIATIONS:
            deck.ignored.append(line)
        elif keyword == ".subckt":
            scope = _open(line, scope)
        elif keyword == ".ends":
            if scope.parent is None:
                raise line.error(".ends closes no .subckt. Remove it, or add the .subckt line.")
            scope = scope.parent
        elif keyword == ".global":
            deck.global_nodes.update(map(node_name, line.arguments.split()))
        elif keyword == ".model":
            scope.models.setdefault(safe_name(line.arguments.partition(" ")[0]), line)
        elif keyword in (".param", ".params"):
            scope.parameter_lines.append(line)
        elif keyword == ".func":
            scope.functions.append(line)
        else:
            scope.body.append(line)
    if scope.parent is not None and not any(line.text == ENCRYPTED for line in scope.body):
        raise scope.line.error(f"The subcircuit {scope.label} has no .ends. Add it.")


def _open(line: Line, parent: Scope) -> Scope:
    words = split_words(split_assignments(line.arguments)[0], line)
    words = words[: next((i for i, w in enumerate(words) if w.lower() == "optional:"), None)]
    if not words:
        raise line.error(".subckt needs a name and pins. Add them.")
    if len(list(parent.outwards())) > MAX_NESTING:
        raise line.error(f"Subcircuits nest deeper than {MAX_NESTING}. Check for missing .ends.")
    label, *pins = map(printable, words)
    scope = Scope(line, safe_name(words[0]), label, tuple(pins), parent=parent)
    scope.pins = tuple(map(node_name, words[1:]))
    # As in ngspice, the first definition of a name is the one that counts.
    parent.subcircuits.setdefault(scope.name, scope)
    return scope
