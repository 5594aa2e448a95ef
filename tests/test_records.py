"""The quick `dataclass` against the standard one."""

import copy
import dataclasses
import inspect
import pickle
from dataclasses import FrozenInstanceError, asdict, field, replace
from functools import cached_property
from typing import ClassVar

import pytest

from opamp_synth import records
from opamp_synth.topologies.impedance import resistor, series


def behaviour(decorate, options):
    @decorate(frozen=True, **options)
    class Sample:
        first: int
        usual: str = "a"
        table: dict = field(default_factory=dict, hash=False)
        note: str = field(default="", compare=False, repr=False, kw_only=True)
        made: tuple = field(default_factory=tuple, init=False)

        def __post_init__(self):
            object.__setattr__(self, "first", abs(self.first))

        @cached_property
        def twice(self):
            return 2 * self.first

    @dataclasses.dataclass(frozen=True)
    class Heir(Sample):
        last: int = 0

    class Plain(Sample):
        pass

    plain, one = Plain(first=1), Sample(first=-1)
    plain.extra = 3
    others = [replace(one, **change) for change in ({}, {"usual": "b"}, {"note": "n"})]
    others += [Sample(first=1, table={1: 2}), Heir(first=1), plain, copy.deepcopy(one)]
    for item, name in ((one, "first"), (one, "extra"), (plain, "first")):
        with pytest.raises(FrozenInstanceError):
            setattr(item, name, 2)
        with pytest.raises(FrozenInstanceError):
            delattr(item, name)
    with pytest.raises(TypeError, match=r"Sample.__init__.*first"):
        Sample()
    assert one.table is not Sample(first=1).table
    return (
        [(p.name, p.kind) for p in inspect.signature(Sample).parameters.values()],
        [(one == o, hash(one) == hash(o), asdict(o), repr(o).split(" at ")[0]) for o in others],
        (one.twice, plain.extra),
    )


@pytest.mark.parametrize("options", [{}, {"eq": False}, {"repr": False}, {"kw_only": True}])
def test_it_behaves_as_the_standard_one(options):
    assert behaviour(records.dataclass, options) == behaviour(dataclasses.dataclass, options)


def lineage(decorate):
    @decorate(frozen=True, kw_only=True)
    class Base:
        role: str = "signal"
        place: str = field(default="", compare=False)
        family: ClassVar[str] = "a"
        scope: "ClassVar[str]" = "b"

    @decorate(frozen=True)
    class Heir(Base):
        ref: str
        place: str = field(default="here", kw_only=True)
        table: dict = field(default_factory=dict)

    # Enough calls to reach the compiled `__init__` too.
    made = {repr(Heir(f"R{n % 2}", place="x")).split("Heir")[-1] for n in range(120)}
    marks = [(f.name, f.type, f.kw_only, f.compare) for f in dataclasses.fields(Heir)]
    return made, marks, Heir.__match_args__, Heir.place, Heir.scope, hasattr(Heir, "table")


def test_an_heir_has_the_fields_that_the_standard_one_gives_it():
    assert lineage(records.dataclass) == lineage(dataclasses.dataclass)


def test_a_record_of_one_field_survives_pickling():
    pair = series(resistor(1), resistor(2))
    assert {pickle.loads(pickle.dumps(pair))} == {pair}
    assert pair != series(resistor(2), resistor(1))


def test_the_signature_shows_when_init_is_bound_to_the_class_as_later_pythons_do():
    @records.dataclass(frozen=True)
    class Sample:
        first: int
        usual: str = "a"

    bound = inspect.getattr_static(Sample, "__init__").__get__(Sample, type)
    assert list(inspect.signature(bound).parameters) == ["first", "usual"]
