"""Whether an object still behaves as the built-in class that it comes from, which every fast path assumes."""

from collections.abc import Collection
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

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
    cls.__getstate__ = _state  # type: ignore[method-assign, assignment]
    return cls


def _state(value: object) -> object:
    """Refuse to pickle an object of a patched class, which would silently lose the patch in a worker."""
    cls = next(cls for cls in type(value).__mro__ if cls.__module__.startswith("vocdm."))
    if names := _changes(cls, {}):
        raise TypeError(f"{' and '.join(names)} of the class {cls.__name__} itself was replaced; use a subclass")
    return object.__getstate__(value)


def _changes(cls: type, assigned: Collection[str]) -> list[str]:
    original = next((_MEMBERS[base] for base in cls.__mro__ if base in _MEMBERS), {})
    now = _members(cls)
    return [name for name, was in original.items() if now[name] is not was or (callable(was) and name in assigned)]


def replaced(value: object) -> list[str]:
    """Name what a subclass, or an assignment to the class or the object, has replaced in a built-in class."""
    return _changes(type(value), getattr(value, "__dict__", ()))


def is_built_in(value: object, kind: Any, ignoring: Collection[str] = ()) -> bool:
    """Whether the value is an instance of a class, or of a union, that keeps the built-in behaviour."""
    is_ours = isinstance(value, kind) and isinstance(value, tuple(_MEMBERS))
    return is_ours and all(name in ignoring for name in replaced(value))


def own_name(value: object) -> str:
    """Name an object that does not behave as built in, so that it never passes for its parent."""
    cls = type(value)
    return f"modified {cls.__name__}" if cls.__module__.startswith("vocdm.") else cls.__name__


def identify(value: object) -> str:
    """Name an object in a refusal, with what it has replaced."""
    if names := replaced(value):
        return f"{own_name(value)}, which replaces {' and '.join(names)}"
    return f"{value!r:.200}"


class ByValue:
    """Objects of a built-in class are equal if their :meth:`_value` is. One with other methods equals only itself."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self.__key() == other.__key()

    def __hash__(self) -> int:
        return hash(self.__key())

    def __key(self) -> Any:
        kind = next((cls for cls in type(self).__mro__ if cls in _MEMBERS), None)
        if kind is None or replaced(self):
            return self._own_key()
        # Adding 0 turns −0.0, whose bytes differ, into 0.0.
        return kind, *((part + 0).tobytes() if isinstance(part, np.ndarray) else part for part in self._value())

    def _value(self) -> tuple[Any, ...]:
        return ()

    def _own_key(self) -> Any:
        return id(self)
