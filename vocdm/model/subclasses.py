"""Whether an object still behaves as the built-in class that it comes from, which every fast path assumes."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

_MEMBERS: dict[type, dict[str, Any]] = {}


def _members(cls: type) -> dict[str, Any]:
    return {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}


def built_in(cls: C) -> C:
    """Record the methods and properties of a class. Its constructors and its names are free to change."""
    _MEMBERS[cls] = {
        name: member
        for name, member in _members(cls).items()
        if not name.startswith("__") and (callable(member) or isinstance(member, property | cached_property))
    }
    return cls


def replaced(value: object) -> list[str]:
    """Name what a subclass, or an assignment to the class or the object, has replaced in a built-in class."""
    original = next((_MEMBERS[cls] for cls in type(value).__mro__ if cls in _MEMBERS), {})
    now = _members(type(value))
    return [
        name
        for name, member in original.items()
        if now[name] is not member or (callable(member) and name in vars(value))
    ]


def is_plain(value: object, kind: Any, ignoring: Collection[str] = ()) -> bool:
    """Whether the value is an instance of a class, or of a union, that keeps the built-in behaviour."""
    is_built_in = isinstance(value, kind) and isinstance(value, tuple(_MEMBERS))
    return is_built_in and all(name in ignoring for name in replaced(value))


def own_name(value: object) -> str:
    """Name an object that is not plain, so that it never passes for its parent."""
    cls = type(value)
    return f"modified {cls.__name__}" if cls.__module__.startswith("vocdm.") else cls.__name__


def identify(value: object) -> str:
    """Name an object in a refusal, with what it has replaced."""
    if names := replaced(value):
        return f"{own_name(value)}, which replaces {' and '.join(names)}"
    return f"{value!r:.200}"
