"""Read ngspice's raw files, binary or text."""

import re
from collections.abc import Mapping

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.errors import SimulatorError
from opamp_synth.records import dataclass

_HEADER = re.compile(
    rb"Plotname:(?P<name>[^\n]*)\n\s*Flags:(?P<flags>[^\n]*)\n"
    rb"\s*No\. Variables:\s*(?P<columns>\d+)\s*No\. Points:\s*(?P<rows>\d+)"
    rb".*?^Variables:(?P<variables>.*?)^(?P<form>Binary|Values):\r?\n",
    re.DOTALL | re.MULTILINE,
)
_KINDS = {"ac ": "ac", "transient": "tran", "operating": "op", "noise": "noise", "dc ": "dc"}


@dataclass(frozen=True)
class Plot:
    """One analysis. `kind` is "ac", "tran", "op", "noise" or "dc"; the vectors are finite.

    `plot["out"]` is a node's voltage, `plot["i(vin)"]` a source's current.
    """

    kind: str
    vectors: Mapping[str, Complexes]

    def __getitem__(self, name: str) -> Complexes:
        try:
            return self.vectors[_plain(name)]
        except KeyError:
            raise SimulatorError(f"ngspice gave no values for {name}.") from None

    def real(self, name: str) -> Floats:
        """Return a vector that has no imaginary part."""
        return self[name].real

    @property
    def scale(self) -> Floats:
        """The first vector: frequency in hertz, or time."""
        return next(iter(self.vectors.values())).real


def read_plots(data: bytes) -> list[Plot]:
    """Return the file's plots; raise ValueError if one is not a whole, finite analysis."""
    plots = []
    position = 0
    while header := _HEADER.search(data, position):
        name = header["name"].decode("latin-1").strip().lower()
        kind = next((kind for start, kind in _KINDS.items() if name.startswith(start)), None)
        lines = header["variables"].decode("latin-1").strip().splitlines()
        names = [_plain(word) for line in lines for word in line.split()[1:2]]
        if kind is None or not int(header["rows"]) or not 0 < len(names) == int(header["columns"]):
            raise ValueError("an analysis did not run")
        table, position = _read_table(data, header)
        if kind == "ac":
            # The frequency's imaginary part is left unset by some versions.
            table[:, 0] = table[:, 0].real
        if not np.isfinite(table).all():
            raise ValueError("its results are not finite")
        plots.append(Plot(kind, dict(zip(names, table.T, strict=True))))
        data, position = data[position:], 0
    return plots


def _read_table(data: bytes, header: re.Match[bytes]) -> tuple[Complexes, int]:
    """Return the values by point and vector, and where they end."""
    rows, width = int(header["rows"]), 2 if b"complex" in header["flags"] else 1
    count = rows * int(header["columns"]) * width
    try:
        if header["form"] == b"Binary":
            end = header.end() + 8 * count
            numbers = np.frombuffer(data[header.end() : end], dtype=np.float64)
        else:
            text = data[header.end() :].partition(b"Title:")[0]
            end = header.end() + len(text)
            numbered = np.array(text.replace(b",", b" ").split(), dtype=float)
            numbers = numbered.reshape(rows, -1)[:, 1:]
        table = np.array(numbers, order="C").reshape(rows, int(header["columns"]) * width)
    except ValueError:
        raise ValueError("its results are cut short or unreadable") from None
    return (table.view(np.complex128) if width == 2 else table.astype(complex)), end


def _plain(name: str) -> str:
    """Versions differ on `out` or `v(out)`, and on `vin#branch` or `i(vin)`."""
    name = name.lower()
    if name.startswith("v(") and name.endswith(")"):
        name = name[2:-1]
    return f"i({name.removesuffix('#branch')})" if name.endswith("#branch") else name
