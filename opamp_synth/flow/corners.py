"""The plants that a loop must work with besides the nominal one."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

from opamp_synth.circuit.ic import Ic
from opamp_synth.errors import InputError
from opamp_synth.findings import Finding
from opamp_synth.flow.options import Options
from opamp_synth.limits import MAX_CORNERS
from opamp_synth.loop.system import Plant, Variant
from opamp_synth.lti.variation import varying
from opamp_synth.messages import Message, flag
from opamp_synth.units import quote

Reader = Callable[[object], tuple[Plant, Sequence[Finding]]]
"""Reads one plant, with its sensor and what was assumed."""


def with_corners(options: Options, read: Reader) -> tuple[Plant, list[Finding]]:
    """Return the first plant with its corners: the other plants, and each at every combination."""
    sources, ranges = (options.plant, *options.further_plants), options.vary or {}
    combinations = math.prod(map(len, ranges.values())) if ranges else 0
    if (count := len(sources) * (1 + combinations) - 1) > MAX_CORNERS:
        raise InputError(
            f"That makes {count:,} corners, and the limit is {MAX_CORNERS}. Use {flag('vary')} "
            f"only on what matters most, or give the worst plants with {flag('plant')}."
        )
    variants: list[Variant] = []
    findings: list[Finding] = []
    for number, source in enumerate(sources, start=1):
        name = f"plant {number}"
        if isinstance(source, Variant):  # from a design.json
            plant = replace(source.plant, sensor=variants[0].plant.sensor)
            variants.append(_variant(source.name, plant, source.amplifier, options.ic))
            continue
        with varying({}) as variation, _at(name if number > 1 else ""):
            plant, notes = read(source)
        findings += [note.with_values(corner=name) if number > 1 else note for note in notes]
        variants.append(Variant(name, plant))
        owner = name if len(sources) > 1 else "the plant"
        of_amplifier = _of_amplifier(ranges, variation.offered, options.ic, owner)
        for chosen in product(*ranges.values()) if ranges else ():
            values = dict(zip(ranges, chosen, strict=True))
            labels = [name] * (len(sources) > 1) + [f"{k}={v}" for k, v in values.items()]
            own = {parameter: values.pop(typed) for typed, parameter in of_amplifier.items()}
            with varying(values), _at(", ".join(labels)):
                plant, _ = read(source)
            variants.append(_variant(", ".join(labels), plant, own, options.ic))
    return replace(variants[0].plant, corners=tuple(variants[1:])), findings


def _variant(name: str, plant: Plant, amplifier: Mapping[str, object], ic: Ic | None) -> Variant:
    if not amplifier:
        return Variant(name, plant)
    if ic is None:
        raise InputError(f"The corner {name} varies a controller's amplifier. Give {flag('ic')}.")
    with _at(name):
        varied = ic.varied(**amplifier)
    return Variant(name, plant, amplifier, varied.gm / ic.gm if ic.is_ota else 1.0)


@contextmanager
def _at(corner: str) -> Iterator[None]:
    """Name the corner in any error, unless it has no name, as the nominal one has not."""
    try:
        yield
    except InputError as error:
        if not corner:
            raise
        raise InputError(f"{Message('general.at_corner', corner=corner)}{error}") from None


def _of_amplifier(
    names: Iterable[str], offered: Collection[str], ic: Ic | None, plant: str
) -> dict[str, str]:
    """Return the names that are the amplifier's, each with its parameter; refuse unknown ones."""
    own = {prefix + name: name for name in (ic.parameters if ic else ()) for prefix in ("ic.", "")}
    found = {name: own.get(name, "") for name in names if name not in offered}
    if (unknown := next((name for name in found if not found[name]), None)) is None:
        return found
    way_out = (
        f"It has {', '.join(offered)}."
        if offered
        else f"Give {flag('plant')} as a named model, such as fopdt(k=2, tau=5, delay=1), or "
        "repeat it with each extreme."
    )
    if ic:
        way_out += f" The amplifier has {', '.join(f'ic.{name}' for name in ic.parameters)}."
    raise InputError(f"{flag('vary')}: {plant} has no parameter {quote(unknown)}. {way_out}")
