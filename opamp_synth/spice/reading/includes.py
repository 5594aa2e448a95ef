"""Follow `.include` and `.lib`, and leave out `.control` blocks, within the size limits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from opamp_synth.errors import InputError
from opamp_synth.limits import (
    MAX_FILE_BYTES,
    MAX_INCLUDE_DEPTH,
    MAX_INCLUDED_FILES,
    MAX_NETLIST_LINES,
)
from opamp_synth.spice.reading.lines import ENCRYPTED, Line, logical_lines, printable
from opamp_synth.textfile import decode, read_bytes

ENCRYPTED_ADVICE = (
    "is encrypted, so only the vendor's own simulator can run it. Get the unencrypted PSpice "
    "model, or give the figures, such as --opamp gbw=3MHz,gain=100dB."
)
# These are made of devices that only LTspice has.
_LTSPICE_ONLY = re.compile(r"(?i)universalopamp")
_INCLUDES = (".include", ".inc", ".lib")
_FILE_AND_SECTION = re.compile(r"""(?:"([^"]*)"|'([^']*)'|(\S+))\s*(.*)""")

# The files being read, outermost first, each with the section that was asked for.
_Chain = tuple[tuple[Path, str], ...]


@dataclass
class Includer:
    """Reads one file and all that it includes, and remembers what it left out."""

    missing: list[Line] = field(default_factory=list)
    commands: list[Line] = field(default_factory=list)
    _libraries: set[tuple[Path, str]] = field(default_factory=set)
    _files: int = 0
    _bytes: int = 0
    _lines: int = 0

    def lines(self, path: Path) -> list[Line]:
        """Return one file's own statements."""
        data = read_bytes(path)
        self._files += 1
        self._bytes += len(data)
        self._lines += max(data.count(b"\n"), data.count(b"\r"))
        if (
            self._files > MAX_INCLUDED_FILES
            or self._bytes > MAX_FILE_BYTES
            or self._lines > MAX_NETLIST_LINES
        ):
            raise InputError(
                f"{path} takes the netlist past the limit of {MAX_NETLIST_LINES:,} lines, "
                f"{MAX_FILE_BYTES // 10**6} MB or {MAX_INCLUDED_FILES} files. "
                "Keep only the models that you use."
            )
        if re.search(rb"LTspice Encrypted File|<Binary File>", data[:400]):
            return [Line(printable(path.name), 1, ENCRYPTED)]
        return list(logical_lines(decode(data, path), printable(path.name)))

    def expand(self, lines: list[Line], chain: _Chain) -> Iterator[Line]:
        """Yield the statements of the last file in `chain`, with its includes in place."""
        for line in _in_section(self._without_commands(lines), chain[-1][1]):
            if line.keyword in _INCLUDES:
                yield from self._include(line, chain)
            elif line.keyword != ".end" or len(chain) == 1:
                yield line

    def _without_commands(self, lines: list[Line]) -> list[Line]:
        kept, opened = [], None
        for line in lines:
            if opened or line.keyword == ".control":
                self.commands.append(line)
                opened = None if line.keyword == ".endc" else opened or line
            else:
                kept.append(line)
        if opened:
            raise opened.error(".control has no .endc. Add it, or remove the block.")
        return kept

    def _include(self, line: Line, chain: _Chain) -> Iterator[Line]:
        named = _FILE_AND_SECTION.fullmatch(line.arguments)
        if not named:
            raise line.error(f"{line.keyword} needs a file's name. Add it.")
        folder, section = chain[-1][0].parent, ""
        path = _find(line.arguments, folder)
        if path is None:
            path = _find(named[1] or named[2] or named[3] or "", folder)
            section = named[4].lower() if line.keyword == ".lib" else ""
        if path is None or _LTSPICE_ONLY.match(path.name):
            self.missing.append(line)
            return
        if (path, section) in chain:
            raise line.error(f"{path.name} includes itself. Remove this line.")
        if len(chain) > MAX_INCLUDE_DEPTH:
            raise line.error(f"Includes go deeper than {MAX_INCLUDE_DEPTH}. Join some files.")
        if line.keyword == ".lib" and (path, section) in self._libraries:
            return
        self._libraries.add((path, section))
        lines = self.lines(path)
        if section and not any(_opens(each) == section for each in lines):
            raise line.error(f"{path.name} has no section {section}. Check the name.")
        yield from self.expand(lines, (*chain, (path, section)))


def _opens(line: Line) -> str:
    """Return the name in `.lib NAME`, which opens a section if an `.endl` follows."""
    is_name = line.keyword == ".lib" and re.fullmatch(r"[\w-]+", line.arguments)
    return line.arguments.lower() if is_name else ""


def _in_section(lines: list[Line], wanted: str) -> Iterator[Line]:
    has_sections, current = any(line.keyword == ".endl" for line in lines), ""
    for line in lines:
        if has_sections and (_opens(line) or line.keyword == ".endl"):
            current = _opens(line)
        elif current == wanted:
            yield line


def _find(name: str, folder: Path) -> Path | None:
    """Look where the name says, then beside the including file in any letter case.

    Only plain files count, and a network path is never opened.
    """
    name = name.replace("\\", "/")
    base = name.rpartition("/")[2].lower()
    try:
        if not name.startswith("//") and (folder / name).is_file():
            return (folder / name).resolve()
        beside = (path for path in sorted(folder.iterdir()) if path.name.lower() == base)
        return next((path.resolve() for path in beside if path.is_file()), None)
    except (OSError, ValueError):
        return None
