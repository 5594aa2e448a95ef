"""Read a table of designs: one row each, with a name, a target and options."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from opamp_synth.errors import InputError
from opamp_synth.limits import MAX_BATCH_ROWS
from opamp_synth.messages import Message
from opamp_synth.readers.rows import Formula, Row
from opamp_synth.readers.table import (
    BARE_NUMBER,
    MAX_NAME_LENGTH,
    Layout,
    Table,
    read_tables,
    words,
)
from opamp_synth.textfile import PathLike
from opamp_synth.units import nearest_word, quote

_ALIASES = {
    "compensator": "target", "controller": "target", "cs": "target", "phasemargin": "pm",
    "gainmargin": "gm", "settlingtime": "settling", "risetime": "rise",
    "resistortolerance": "r_tol", "capacitortolerance": "c_tol",
}  # fmt: skip
_ALSO_A_NAME = ("group", "team", "labgroup", "groupname", "design", "id")
_AS_TYPED = ("name", "target", "plant", "sensor", "stock", "opamp")
_UNIT = re.compile(r"\s*[(\[](%|°|[^()\[\]]{1,8})[)\]]$|\s*(%)$")
_RESERVED = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|com\w|lpt\w)\s*(\..*)?", re.IGNORECASE)
_LONGEST_FOLDER = 60  # Leaves room within Windows' 260 characters for a whole path.
# difflib's ratio from which a heading is a misspelt option: a slip of one letter in five.
_MISSPELT = 0.8


@dataclass(frozen=True)
class Entry:
    """One design. `cells` are by option name; `problem` says where and why it is unreadable."""

    row: int
    where: str
    name: str
    folder: str
    cells: Mapping[str, str]
    problem: str = ""


def read_batch(
    path: PathLike, options: Collection[str], taken: Collection[str] = ()
) -> tuple[list[Entry], list[Message]]:
    """Return the rows, and notes on what was left out. No folder is named as one in `taken`."""
    known = {"".join(words(name)): name for name in ("name", "target", *options)} | _ALIASES
    layout = Layout(lambda names: _score(names, known), "name,target", MAX_BATCH_ROWS)
    tables, notes = read_tables(path, layout)
    folders = {name.casefold(): 1 for name in taken}
    entries = []
    for table in tables:
        columns = _columns(table, known, notes)
        for row in table.rows:
            if _is_remark(row, columns):
                notes.append(Message("readers.comment_row", where=table.where(row)))
                continue
            name = str(row[columns.get("name")]) or f"row-{row.number}"
            folder = _free_folder(name, folders)
            try:
                cells, problem = _cells(table, row, columns), ""
            except InputError as error:
                cells, problem = {}, str(error)
            entries.append(Entry(row.number, table.where(row), name, folder, cells, problem))
    if not entries:
        raise InputError(f"{path} has no designs. Add a row with a name and a target.")
    return entries, notes


def _is_remark(row: Row, columns: Mapping[str, int]) -> bool:
    first = row.cells[0].casefold()
    has_design = row[columns.get("target")] or row[columns.get("plant")]
    return first.startswith("# ") or (not has_design and first.startswith(("#", "total")))


def _key(header: str, known: Mapping[str, str]) -> str:
    whole = "".join(words(header))
    return whole if whole in known else "".join(words(_UNIT.sub("", header[:MAX_NAME_LENGTH])))


def _score(names: Sequence[str], known: Mapping[str, str]) -> int:
    found = {known[key] for name in names if (key := _key(name, known)) in known}
    is_plain = not any(
        character.isdigit() for name in names for character in name[:MAX_NAME_LENGTH]
    )
    return len(found) if len(found) > 1 or (found & {"target", "plant"} and is_plain) else 0


def _columns(table: Table, known: Mapping[str, str], notes: list[Message]) -> dict[str, int]:
    keys = [_key(header, known) for header in table.header.cells]
    if "name" not in keys and (alias := next((k for k in keys if k in _ALSO_A_NAME), None)):
        keys[keys.index(alias)] = "name"
    columns: dict[str, int] = {}
    for index, key in enumerate(keys):
        with table.reading(table.header, index):
            if known.get(key) in columns:
                raise InputError(f"Two columns give {known[key]}. Keep one.")
            if key in known:
                columns[known[key]] = index
            elif near := nearest_word(key, known, _MISSPELT):
                # Building without a misspelt limit would pass designs that miss it.
                raise InputError(f"There is no such option. Did you mean {known[near]}?")
    unused = [i for i in range(len(keys)) if i not in columns.values()]
    if names := [quote(table.header[i] or i + 1) for i in unused if any(r[i] for r in table.rows)]:
        notes.append(Message("readers.unknown_options", source=table.source, columns=names))
    if not {"target", "plant", "pm", "overshoot", "crossover", "settling"} & columns.keys():
        raise InputError(f"{table.where(table.header)}: add a column 'target' or 'plant'.")
    return columns


def _cells(table: Table, row: Row, columns: Mapping[str, int]) -> dict[str, str]:
    with table.reading(row):
        table.check_width(row)
    cells = {}
    for name, index in columns.items():
        if name == "name" or row[index] in ("", "-"):
            continue
        if name in _AS_TYPED:
            # A spreadsheet makes a formula of a target that starts with a sign.
            cells[name] = row[index].removeprefix("=" if isinstance(row[index], Formula) else "")
            continue
        with table.reading(row, index):
            text = str(table.numeral(row, index, whole=name in ("trials", "seed")))
        unit = _UNIT.search(table.header[index][:MAX_NAME_LENGTH])
        cells[name] = text + (unit[1] or unit[2] if unit and BARE_NUMBER.fullmatch(text) else "")
    return cells


def _free_folder(name: str, folders: dict[str, int]) -> str:
    """Return a name that is one new folder on every system, and note it in `folders`."""
    safe = re.sub(r"[^\w .,()+&#@'-]+", "_", unicodedata.normalize("NFC", name[:_LONGEST_FOLDER]))
    safe = re.sub(r"\.{2,}", "_", safe).strip(" .").lstrip("-") or "_"
    safe = f"_{safe}" if _RESERVED.fullmatch(safe) else safe
    folder = safe
    while folder.casefold() in folders:
        folders[safe.casefold()] += 1
        folder = f"{safe}-{folders[safe.casefold()]}"
    folders[folder.casefold()] = 1
    return folder
