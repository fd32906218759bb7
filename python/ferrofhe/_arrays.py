"""From what Python users hold numbers in to the library's plain values."""

import threading
from collections import OrderedDict
from collections.abc import Sized

import numpy as np
from numpy.typing import NDArray

from ._native import Value
from .errors import ArgumentError

# The library's limits, which are checked before anything is copied.
MAX_VECTOR = 1 << 16
MAX_MATRIX = 1 << 12

_KEPT_ARRAYS = 256
_KEPT_BYTES = 512 << 20


def numbers(values: object) -> NDArray[np.number]:
    """A scalar, a vector or a matrix, within the limits."""
    if (
        isinstance(values, Sized)
        and not isinstance(values, np.ndarray)
        and len(values) > MAX_VECTOR
    ):
        raise ArgumentError(f"a vector is limited to {MAX_VECTOR} values, not {len(values)}")
    if np.ma.is_masked(values):
        raise ArgumentError("a masked value cannot be encrypted or computed with: fill it in")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ArgumentError(f"the values have no regular shape: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"numbers are needed, not {type(values).__name__} of {array.dtype}")
    if array.ndim > 2 or max(array.shape, default=0) > (MAX_VECTOR, MAX_MATRIX)[array.ndim == 2]:
        raise ArgumentError(
            f"a vector of up to {MAX_VECTOR} values, or a matrix of up to {MAX_MATRIX} rows and "
            f"columns, is needed, not the shape {array.shape}"
        )
    return array


def as_complex(array: NDArray[np.number]) -> NDArray[np.complex128]:
    # A fresh copy is aligned, in the machine's byte order, and safe from other threads.
    return np.array(array, np.complex128, order="C")


class PlainValues:
    """The arrays used lately, by content, so that weights are not encoded in every call."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[tuple[int, ...], str, bytes], Value] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def value(self, values: object) -> Value:
        array = numbers(values)
        if array.ndim == 0:
            if array.dtype.kind in "iu" and abs(int(array)) < 1 << 63:
                return Value.integer(int(array))
            return Value.number(complex(array))
        key = (array.shape, array.dtype.str, array.tobytes())
        with self._lock:
            if key not in self._kept:
                copy = as_complex(np.frombuffer(key[2], array.dtype).reshape(array.shape))
                self._kept[key] = Value.vector(copy) if array.ndim == 1 else Value.matrix(copy)
                self._bytes += len(key[2])
            self._kept.move_to_end(key)
            value = self._kept[key]
            while len(self._kept) > _KEPT_ARRAYS or self._bytes > _KEPT_BYTES:
                self._bytes -= len(self._kept.popitem(last=False)[0][2])
        return value
