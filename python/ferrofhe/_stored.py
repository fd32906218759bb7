"""What every object with a file format shares."""

import os
from abc import ABC, abstractmethod
from typing import Literal, TypeAlias

from . import _native
from .errors import ArgumentError

Path: TypeAlias = str | os.PathLike[str]
Bytes: TypeAlias = bytes | bytearray | memoryview
Format: TypeAlias = Literal["binary", "json"]


def source(data: Path | Bytes) -> _native.Source:
    if isinstance(data, bytes | bytearray | memoryview):
        return _native.Source.from_bytes(bytes(data))
    return _native.Source.open(data)


def is_json(format: Format) -> bool:
    if format not in ("binary", "json"):
        raise ArgumentError(f"the format is 'binary' or 'json', not {format!r}")
    return format == "json"


class Stored(ABC):
    """An object that OpenFHE has a file for. It never changes, so a copy is the object itself."""

    @abstractmethod
    def _store(self, path: Path | None, format: Format | None) -> bytes: ...

    def to_bytes(self, format: Format | None = None) -> bytes:
        """What OpenFHE's `Serialize` gives. The format defaults to that of the context's file."""
        return self._store(None, format)

    def save(self, path: Path, format: Format | None = None) -> None:
        """Writes those bytes to a file, whole or not at all. It never replaces a secret key."""
        self._store(os.fspath(path), format)

    def __bytes__(self) -> bytes:
        return self.to_bytes("binary")

    def __copy__(self) -> "Stored":
        return self

    def __deepcopy__(self, memo: object) -> "Stored":
        return self
