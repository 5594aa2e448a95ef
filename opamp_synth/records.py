"""`dataclass`, for the modules that every command imports.

The standard one compiles six methods for each frozen class, which for a hundred classes takes as
long as importing NumPy. Here five are closures, and `__init__` is compiled once it has been
called often enough to pay for that. The classes are ordinary dataclasses to `fields`, `replace`,
`asdict` and the type checker.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import MISSING, Field, FrozenInstanceError, fields
from functools import cached_property, partial
from inspect import get_annotations
from operator import attrgetter
from reprlib import recursive_repr
from typing import TYPE_CHECKING, Any, ClassVar

__all__ = ["dataclass"]

# Compiling costs as much as it saves in about this many calls.
_CALLS_BEFORE_COMPILING = 50


def _dataclass(cls: Any = None, /, **options: bool) -> Any:
    if cls is None:
        return partial(_dataclass, **options)
    if not options.get("frozen") or options.keys() - {"frozen", "init", "eq", "repr", "kw_only"}:
        return dataclasses.dataclass(cls, **options)
    _gather_fields(cls, options.get("kw_only", False))
    methods = {**_guards(cls), "__replace__": dataclasses.replace}
    if options.get("init", True):
        methods["__init__"] = _Initialiser(cls)
    if options.get("repr", True):
        methods["__repr__"] = _describe
    if options.get("eq", True):
        methods |= _comparisons(cls)
    for name, method in methods.items():
        if vars(cls).get(name) is None:
            setattr(cls, name, method)
    return cls


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class _Model:
    """Has the marks by which the standard library knows a frozen dataclass, and a field."""

    field: int


_PARAMS = vars(_Model)["__dataclass_params__"]
_FIELD_TYPE = getattr(fields(_Model)[0], "_field_type")  # noqa: B009 (it has no public name)


def _gather_fields(cls: Any, by_keyword: bool) -> None:
    """Give the class its bases' fields and then its own, as the standard `dataclass` does."""
    found: dict[str, Any] = {}
    for base in reversed(cls.__mro__[1:]):
        found |= getattr(base, "__dataclass_fields__", {})
    for name, annotation in get_annotations(cls).items():
        if getattr(annotation, "__origin__", None) is ClassVar or (
            isinstance(annotation, str) and annotation.startswith("ClassVar")
        ):
            continue
        usual: Any = getattr(cls, name, MISSING)
        field: Any = usual if isinstance(usual, Field) else dataclasses.field(default=usual)
        field.name, field.type, field._field_type = name, annotation, _FIELD_TYPE
        if field.kw_only is MISSING:
            field.kw_only = by_keyword
        if isinstance(usual, Field) and usual.default is MISSING:
            delattr(cls, name)
        elif isinstance(usual, Field):
            setattr(cls, name, usual.default)
        found[name] = field
    cls.__dataclass_fields__, cls.__dataclass_params__ = found, _PARAMS
    positional = tuple(name for name, field in found.items() if field.init and not field.kw_only)
    cls.__match_args__ = positional  # type: ignore[misc]


class _Initialiser:
    """Stands for `__init__` until that is called often, called wrongly, or inspected."""

    def __init__(self, cls: Any) -> None:
        self._cls, self._calls = cls, 0

    def __get__(self, instance: object, owner: type) -> Any:
        self._calls += 1
        # From Python 3.11.9 on, `inspect.signature` passes the class itself as the instance.
        if not isinstance(instance, self._cls) or self._calls > _CALLS_BEFORE_COMPILING:
            return self._compiled().__get__(instance, owner)
        return partial(self._interpret, instance)

    def _compiled(self) -> Any:
        self._cls.__init__ = method = _compile_init(self._cls)
        return method

    @cached_property
    def _shape(self) -> tuple[list[str], set[str], list[tuple[str, Any, Any]]]:
        """The positional parameters, all parameters, and each field with its two defaults."""
        every = fields(self._cls)
        positional = [field.name for field in every if field.init and not field.kw_only]
        names = {field.name for field in every if field.init}
        return positional, names, [(f.name, f.default, f.default_factory) for f in every]

    def _interpret(self, instance: Any, /, *args: object, **keywords: object) -> None:
        positional, names, every = self._shape
        given = dict(zip(positional, args, strict=False), **keywords)
        is_right = len(given) == len(args) + len(keywords) and keywords.keys() <= names
        for name, usual, new in every:
            value = given.get(name, usual)
            if not is_right or (value is MISSING and new is MISSING):
                self._compiled()(instance, *args, **keywords)
                return
            object.__setattr__(instance, name, new() if value is MISSING else value)
        if hasattr(self._cls, "__post_init__"):
            instance.__post_init__()


def _compile_init(cls: Any) -> Any:
    scope: dict[str, Any] = {"_set": object.__setattr__, "_MISSING": MISSING}
    scope["__name__"] = cls.__module__
    positional: list[str] = []
    keywords: list[str] = []
    body = []
    for field in fields(cls):
        name = parameter = value = field.name
        if field.default_factory is not MISSING:
            scope[f"_new_{name}"], parameter = field.default_factory, f"{name}=_MISSING"
            value = f"_new_{name}()" + f" if {name} is _MISSING else {name}" * field.init
        elif field.default is not MISSING:
            scope[f"_usual_{name}"], parameter = field.default, f"{name}=_usual_{name}"
        if field.init:
            (keywords if field.kw_only else positional).append(parameter)
        if field.init or field.default_factory is not MISSING:
            body.append(f"_set(self, {name!r}, {value})")
    body.append("self.__post_init__()" if hasattr(cls, "__post_init__") else "pass")
    parameters = ", ".join(["self", *positional, *["*"] * bool(keywords), *keywords])
    exec(f"def __init__({parameters}): {'; '.join(body)}", scope)
    scope["__init__"].__qualname__ = f"{cls.__qualname__}.__init__"
    return scope["__init__"]


def _guards(cls: Any) -> dict[str, Any]:
    names = {field.name for field in fields(cls)}

    def guard(method: str, verb: str) -> Callable[..., None]:
        def change(self: object, name: str, *value: object) -> None:
            if type(self) is cls or name in names:
                raise FrozenInstanceError(f"cannot {verb} field {name!r}")
            getattr(super(cls, self), method)(name, *value)

        return change

    verbs = {"__setattr__": "assign to", "__delattr__": "delete"}
    return {method: guard(method, verb) for method, verb in verbs.items()}


def _comparisons(cls: Any) -> dict[str, Any]:
    compared = _getter([f.name for f in fields(cls) if f.compare])
    hashed = _getter([f.name for f in fields(cls) if (f.compare if f.hash is None else f.hash)])

    def equals(self: object, other: object) -> Any:
        return compared(self) == compared(other) if type(other) is type(self) else NotImplemented

    return {"__eq__": equals, "__hash__": lambda self: hash(hashed(self))}


def _getter(names: list[str]) -> Callable[[object], tuple[object, ...]]:
    if len(names) > 1:  # With fewer, `attrgetter` gives no tuple.
        return attrgetter(*names)
    return lambda item: tuple(getattr(item, name) for name in names)


@recursive_repr()
def _describe(self: Any) -> str:
    shown = (f"{field.name}={getattr(self, field.name)!r}" for field in fields(self) if field.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"


if TYPE_CHECKING:
    from dataclasses import dataclass
else:
    dataclass = _dataclass
