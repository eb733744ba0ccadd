"""A digest of a reader's own function or object, which changes whenever what it computes might."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from functools import cached_property, reduce
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

# These are known by name: they are Python's own, or every checkpoint is filed under their version or source.
_LIBRARIES = {"vocdm", "numpy", "scipy", "builtins", "abc", "cmath", "collections", "copy", "copyreg", "dataclasses"}
_LIBRARIES |= {"functools", "itertools", "math", "operator", "typing", "warnings"}
# Through these, even those libraries reach what no walk can see.
_LEAKS = {"open", "input", "eval", "exec", "globals", "__import__", "__globals__", "io", "ctypeslib", "open_memmap"}
_LEAKS |= {"load", "loadmat", "loadtxt", "load_npz", "genfromtxt", "fromfile", "fromregex", "memmap", "mmread"}
_BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__repr__", "__str__", "_abc_impl", "__slotnames__"}
_BOOKKEEPING |= {"__annotations__", "__annotate_func__", "__annotations_cache__", "__firstlineno__", "__orig_bases__"}
_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__"}
_MAX_PARTS = 10**6


class UnknowableError(Exception):
    """The code depends on something whose changes cannot be seen."""


def fingerprint(value: Any) -> str:
    """Digest the value and all that it reaches: code, defaults, closures, globals, attributes and base classes."""
    digest = hashlib.sha256(sys.version.encode())
    waiting = [value]
    visited: dict[int, tuple[int, Any]] = {}  # holds each object, so that no other takes its id
    inside: list[Any]
    for _ in range(_MAX_PARTS):
        if not waiting:
            return digest.hexdigest()
        part = waiting.pop()
        if id(part) in visited:
            label = f"again {visited[id(part)][0]}"
            inside = []
        else:
            label, inside = _take_apart(part)
            if inside and not isinstance(part, tuple | frozenset):
                visited[id(part)] = len(visited), part
        digest.update(ascii((label, len(inside))).encode())
        waiting += inside
    raise UnknowableError("too many objects")


def array_digest(array: Any) -> str:
    array = np.ascontiguousarray(array)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()


def _is_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0].lstrip("_") in _LIBRARIES


def _library_name(value: Any) -> str | None:
    if isinstance(value, np.ufunc) and value.__name__.isidentifier():
        return f"ufunc {value.__name__}"
    if isinstance(value, ModuleType):
        module = value.__name__
        path = []
    else:
        module = getattr(value, "__module__", "")
        path = str(getattr(value, "__qualname__", "")).split(".")
    if not _is_library(module):
        return None
    if reduce(lambda owner, name: getattr(owner, name, None), path, sys.modules.get(module)) is not value:
        return None
    name = ".".join([module, *path])
    if _LEAKS.intersection(name.split(".")):
        raise UnknowableError(name)
    return name


def _take_apart(value: Any) -> tuple[str, list[Any]]:
    kind = type(value)
    if value is None or value is ... or value is NotImplemented or kind in (bool, int, float, complex, str, bytes):
        return repr(value), []
    if kind in (tuple, list):
        return kind.__name__, list(value)
    if kind in (set, frozenset):
        return kind.__name__, sorted(value, key=repr)
    if kind is dict:
        return "dict", list(value.items())
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        return f"{value.shape} {array_digest(value)}", []
    if name := _library_name(value):
        return name, []
    if isinstance(value, FunctionType):
        cells = [_contents(cell) for cell in value.__closure__ or ()]
        used = dict(_names_used(value.__code__, value.__globals__))
        return "function", [value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), cells, used]
    if isinstance(value, CodeType):
        signature = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames, value.co_freevars
        return "code", [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, signature]
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        return f"class {value.__name__}", [kind, value.__bases__, members]
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in sys.stdlib_module_names:
            raise UnknowableError(f"the module {value.__name__}")
        return "module", [(name, member) for name, member in vars(value).items() if not name.startswith("__")]
    if isinstance(value, MethodType):
        return "method", [value.__func__, value.__self__]
    if kind in (staticmethod, classmethod):
        return kind.__name__, [value.__func__]
    if kind is property:
        return "property", [value.fget, value.fset]
    if kind is cached_property:
        return "cached", [value.func]
    if isinstance(value, MemberDescriptorType):
        return "slot", []
    return "object", _state(value)


def _contents(cell: Any) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:
        return []


def _names_used(code: CodeType, namespace: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    if leaks := _LEAKS.intersection(code.co_names):
        raise UnknowableError(min(leaks))
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
            yield step.argval, namespace[step.argval]
        elif step.opname == "IMPORT_NAME" and not _is_library(step.argval):
            raise UnknowableError(f"an import of {step.argval} inside a function")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant, namespace)


def _state(value: Any) -> list[Any]:
    """Return what pickle would rebuild the object from."""
    kind = type(value)
    owner = getattr(value, "__objclass__", object)
    try:
        parts: Any = value.__reduce_ex__(4)
    except Exception:
        parts = ""
    if isinstance(parts, str) or not _is_library(owner.__module__):  # compiled code, a cache, a file, ...
        raise UnknowableError(getattr(value, "__qualname__", f"a {kind.__name__}"))
    rebuild, arguments, state, items, pairs, *_ = list(parts) + [None] * 3
    if isinstance(state, dict):  # what a library's class has cached follows from the rest
        caches = [(name, getattr(kind, name, None)) for name in map(str, state)]
        cached = {name for name, c in caches if isinstance(c, cached_property) and _is_library(c.func.__module__)}
        state = {name: member for name, member in state.items() if name not in cached}
    return [kind, rebuild, arguments, state, list(items or ()), list(pairs or ())]
