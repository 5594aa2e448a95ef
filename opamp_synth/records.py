"""`dataclass`, for the modules that every command imports.

The standard one compiles six methods for each frozen class, which for a hundred classes takes as
long as importing NumPy. Here five are closures, and `__init__` is compiled once it has been
called often enough to pay for that. The classes are ordinary dataclasses to `fields`, `replace`,
`asdict` and the type checker.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, fields, is_dataclass
from functools import partial
from operator import attrgetter
from reprlib import recursive_repr
from typing import TYPE_CHECKING, Any

__all__ = ["dataclass"]

# Compiling costs as much as it saves in about this many calls.
_CALLS_BEFORE_COMPILING = 50


def _dataclass(cls: Any = None, /, **options: bool) -> Any:
    if cls is None:
        return partial(_dataclass, **options)
    if not options.get("frozen") or options.keys() - {"frozen", "init", "eq", "repr", "kw_only"}:
        return dataclasses.dataclass(cls, **options)
    # With no docstring, the standard one would work out a signature to stand for it.
    cls.__doc__ = cls.__doc__ or cls.__name__
    # It insists that an heir is as frozen as its base, and then writes the guards itself.
    shape = {"frozen": is_dataclass(cls), "kw_only": options.get("kw_only", False)}
    dataclasses.dataclass(cls, init=False, repr=False, eq=False, **shape)
    cls.__dataclass_params__.frozen = True
    methods = _guards(cls)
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

    def _interpret(self, instance: Any, /, *args: object, **keywords: object) -> None:
        given = [field for field in fields(self._cls) if field.init]
        values = dict(zip((field.name for field in given if not field.kw_only), args, strict=False))
        values |= {field.name: keywords[field.name] for field in given if field.name in keywords}
        is_right = len(values) == len(args) + len(keywords)
        for field in fields(self._cls):
            if field.name not in values:
                new = field.default_factory
                values[field.name] = field.default if new is MISSING else new()
                is_right = is_right and values[field.name] is not MISSING
        if not is_right:
            self._compiled()(instance, *args, **keywords)
            return
        for field in fields(self._cls):
            object.__setattr__(instance, field.name, values[field.name])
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
