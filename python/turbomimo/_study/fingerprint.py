# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling whether a user's function or object has changed, so that no sweep mixes two of them.

What counts is its bytecode, and every value and function of the user's that it names. Installed
libraries count by name alone, and files that it reads do not count.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .._base.user_code import home_of, is_users

_DEEPEST = 60  # well within Python's limit on recursion
_PLAIN_PARTS: list[tuple[Any, Callable[[Any], Iterable[Any]]]] = [
    (CodeType, lambda code: [code.co_code, code.co_consts, code.co_names]),
    (ModuleType, lambda module: [module.__name__]),
    (MethodType, lambda method: [method.__func__, method.__self__]),
    (partial, lambda bound: [bound.func, bound.args, bound.keywords]),
    (property, lambda getter: [getter.fget]),
    (
        np.ndarray,
        lambda a: [str(a.dtype), a.shape, a.tolist() if a.dtype == object else a.tobytes()],
    ),
    (Mapping, lambda mapping: list(mapping.items())),
    (list | tuple | set | frozenset, list),
]
_started_as: dict[str, str] = {}
"""For each digest that a sweep left behind, the one that it began with."""


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _cell_value(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


class _Walk:
    """Over all that a piece is made of."""

    def __init__(self, piece: Any) -> None:
        self._home = home_of(piece).split(".")[0]
        self._done: dict[int, tuple[Any, bytes]] = {}  # with the value, which keeps its id taken
        self.modules: set[str] = set()
        self.digest = self._digest(piece, 0).hex()[:16]

    def _follows(self, module: str | None) -> bool:
        """The piece's own package counts even if it is installed."""
        followed = is_users(module) or str(module).split(".")[0] == self._home != "gnuradio"
        if followed and module:
            self.modules.add(module)
        return followed

    def _digest(self, value: Any, depth: int) -> bytes:
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if isinstance(value, str | int | float | complex | None):
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) not in self._done:
            self._done[id(value)] = value, b""  # for what refers back to it
            parts = self._parts(value) if depth < _DEEPEST else []
            digests = [self._digest(part, depth + 1) for part in parts]
            if isinstance(value, set | frozenset):  # whose order differs from run to run
                digests.sort()
            self._done[id(value)] = value, hashlib.sha256(b"".join(digests)).digest()
        return self._done[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        for kind, parts in _PLAIN_PARTS:
            if isinstance(value, kind):
                return parts(value)
        if isinstance(value, FunctionType | type) and not self._follows(value.__module__):
            return [value.__module__, value.__qualname__]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            members = [(n, v) for n, v in vars(value).items() if callable(v) or n[:2] != "__"]
            return [*value.__bases__, *members]
        return self._object_parts(value)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        names = dict.fromkeys(_names_in(function.__code__))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += map(_cell_value, function.__closure__ or ())
        opened: set[str] = set()
        for each in used:  # which grows, so that package.module.function is reached
            if isinstance(each, ModuleType) and each.__name__ not in opened:
                opened.add(each.__name__)
                members = vars(each) if self._follows(each.__name__) else {}
                used += [members[name] for name in names if name in members]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *used]

    def _object_parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if self._follows(kind.__module__):
            slots = [getattr(value, name, None) for name in getattr(kind, "__slots__", ())]
            return [kind, getattr(value, "__dict__", None), *slots]
        try:
            wrapped = getattr(value, "__wrapped__", None)  # by a library's decorator
            return [kind, pickle.dumps(value, 4) if wrapped is None else wrapped]
        except Exception:  # a lock, a file or the like
            return [kind]


def fingerprint(piece: Any) -> str:
    digest = _Walk(piece).digest
    return _started_as.get(digest, digest)


def users_modules(piece: Any) -> set[str]:
    """The names of those in which it, and all that it uses, was written."""
    return _Walk(piece).modules


@contextmanager
def in_use(pieces: Iterable[Any]) -> Iterator[None]:
    """What the pieces do to themselves meanwhile, such as filling a cache, is no change."""
    before = [(piece, fingerprint(piece)) for piece in pieces]
    try:
        yield
    finally:
        for piece, started_as in before:
            _started_as[_Walk(piece).digest] = started_as
