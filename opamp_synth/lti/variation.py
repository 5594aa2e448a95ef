"""Read a plant again with other values for some of its parameters."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(eq=False, repr=False)
class Variation:
    """New values by lower-case name, and the names that what was read has to offer."""

    values: Mapping[str, object]
    offered: dict[str, None] = field(default_factory=dict)


_varying: ContextVar[Variation | None] = ContextVar("varying", default=None)


@contextmanager
def varying(values: Mapping[str, object]) -> Iterator[Variation]:
    """Give these values to whatever is read meanwhile and has a parameter of that name."""
    variation = Variation(values)
    token = _varying.set(variation)
    try:
        yield variation
    finally:
        _varying.reset(token)


def varied(names: Iterable[str]) -> dict[str, object]:
    """Offer a form's keywords or a file's blocks, and return the new values of any among them."""
    if (variation := _varying.get()) is None:
        return {}
    spelt = {name.lower(): name for name in names}
    variation.offered |= dict.fromkeys(spelt)
    return {spelt[name]: value for name, value in variation.values.items() if name in spelt}
