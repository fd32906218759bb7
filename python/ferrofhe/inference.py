"""Encrypted inference of an ONNX model.

The model's owner calls `compile`. The server keeps the `Model`, and gives each client the `Client`,
which holds no weights. Inputs and outputs travel as a `Bundle`. Arrays have a row for each sample.
"""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._stored import Bytes, Path, source
from .context import Context
from .errors import ArgumentError
from .evaluator import Evaluator
from .keys import EvalKeys, PublicKey, SecretKey
from .options import CompilerOptions, counts

# The library's limit, which is checked before anything is copied.
_MAX_NUMBERS = 1 << 27


@dataclass(frozen=True)
class Report:
    """What to expect of a compiled model. The time and the memory are rough estimates."""

    error: float
    """The outputs' error on the held-out samples, divided by their standard deviation."""
    held_out: int
    seconds: float
    memory_bytes: int
    key_bytes: int
    bootstraps: int


def _reals(values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"real numbers are needed, not {array.dtype}")
    if np.ma.is_masked(values) or array.size > _MAX_NUMBERS:
        raise ArgumentError(f"an array has at most {_MAX_NUMBERS} numbers, and none is masked")
    return np.array(array, np.float64, order="C")


def _checked(thing: Any, kind: type) -> Any:
    if not isinstance(thing, kind):
        raise TypeError(f"a {kind.__name__} is needed, not {type(thing).__name__}")
    return thing


class _OwnFormat:
    _native: Any

    def to_bytes(self) -> bytes:
        """The content of its file, as the command line reads and writes it."""
        return bytes(self._native.store(None))

    __bytes__ = to_bytes

    def save(self, path: Path) -> None:
        """Writes that file, whole or not at all."""
        self._native.store(os.fspath(path))


class Client(_OwnFormat):
    """What a client needs to know of a model: `client.json`. It holds no weights."""

    def __init__(self, native: _native.Client) -> None:
        self._native, self.context = native, Context._of(native.context())
        self.batch, *shapes = native.shapes()
        self.input_shape, self.output_shape = map(tuple, shapes)

    @classmethod
    def load(cls, path: Path) -> "Client":
        """Reads a `client.json`."""
        return cls(_native.Client.read(source(path)))

    @classmethod
    def from_bytes(cls, data: Bytes) -> "Client":
        """Reads the content of such a file."""
        return cls(_native.Client.read(source(memoryview(data))))

    def eval_keys(self, secret: SecretKey) -> EvalKeys:
        """Makes the keys that the server needs, from a secret key of this client's `context`."""
        return EvalKeys(secret.context, self._native.eval_keys(_checked(secret, SecretKey)._native))

    def encrypt(self, key: PublicKey | SecretKey, inputs: ArrayLike) -> "Bundle":
        """Encrypts samples. One that is far outside the range of the compiler's is refused."""
        public = key.public_key() if isinstance(key, SecretKey) else _checked(key, PublicKey)
        return Bundle(self, self._native.encrypt(public._native, _reals(inputs)))

    def decrypt(self, secret: SecretKey, outputs: "Bundle") -> NDArray[np.float64]:
        """The model's outputs. A result that has blown up is refused."""
        native = _checked(secret, SecretKey)._native, _checked(outputs, Bundle)._native
        return np.asarray(self._native.decrypt(*native))

    def __reduce__(self) -> tuple[Any, ...]:
        return Client.from_bytes, (bytes(self),)

    def __repr__(self) -> str:
        return f"<Client: {self.input_shape} to {self.output_shape}, in batches of {self.batch}>"


class Bundle(_OwnFormat):
    """A model's encrypted inputs or outputs, for any number of samples."""

    def __init__(self, client: Client, native: _native.Bundle) -> None:
        self._client, self._native, self.samples = client, native, native.samples()

    @classmethod
    def load(cls, client: Client, path: Path) -> "Bundle":
        """Reads a file that `save`, `ferrofhe encrypt --for` or `ferrofhe infer` wrote."""
        return cls(client, _native.Bundle.read(_checked(client, Client)._native, source(path)))

    @classmethod
    def from_bytes(cls, client: Client, data: Bytes) -> "Bundle":
        """Reads the content of such a file."""
        native = _native.Bundle.read(_checked(client, Client)._native, source(memoryview(data)))
        return cls(client, native)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bundle.from_bytes, (self._client, bytes(self))

    def __repr__(self) -> str:
        return f"<Bundle: {self.samples} samples>"


class Model(_OwnFormat):
    """A compiled model with its weights: `model.bin`. A notebook draws its levels by layer."""

    def __init__(self, native: _native.Model) -> None:
        self._native, self.client = native, Client(native.client())
        self.report = Report(**native.report())

    @classmethod
    def load(cls, path: Path) -> "Model":
        """Reads a `model.bin`."""
        return cls(_native.Model.read(source(path)))

    @classmethod
    def from_bytes(cls, data: Bytes) -> "Model":
        """Reads the content of such a file."""
        return cls(_native.Model.read(source(memoryview(data))))

    def simulate(self, inputs: ArrayLike) -> NDArray[np.float64]:
        """The same arithmetic in clear. A sample that leaves a layer's range is refused by name."""
        return np.asarray(self._native.simulate(_reals(inputs)))

    def infer(self, evaluator: Evaluator, inputs: Bundle) -> Bundle:
        """Runs the model, on an evaluator of `client.context` that has the client's keys."""
        engine = _checked(evaluator, Evaluator)._engine
        return Bundle(
            self.client, self._native.infer(engine.native, _checked(inputs, Bundle)._native)
        )

    def to_svg(self) -> str:
        """A picture of the levels and the bootstraps, layer by layer."""
        return str(self._native.to_svg())

    _repr_svg_ = to_svg

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_bytes, (bytes(self),)

    def __repr__(self) -> str:
        return f"<Model: {self.client.input_shape} to {self.client.output_shape}>"


def compile(
    onnx: Path | Bytes,
    samples: ArrayLike,
    *,
    tolerance: float | None = None,
    margin: float | None = None,
    batch: int | None = None,
    ring_dimension: int | None = None,
    allow_insecure: bool = False,
) -> Model:
    """Compiles an ONNX file, or its bytes, for secure parameters.

    `samples` are typical inputs, prepared as real ones will be; a hundred or more are best.
    `tolerance` is the error to aim for, by default 0.01. `margin` is how many times wider than on
    the samples each activation's range is, by default 2. `batch` is how many samples share their
    ciphertexts.
    """
    options = CompilerOptions(tolerance, margin, batch, ring_dimension, allow_insecure)
    given = bytes(onnx) if isinstance(onnx, bytes | bytearray | memoryview) else os.fspath(onnx)
    with counts():
        return Model(_native.Model.compile(given, _reals(samples), options))


def example() -> tuple[bytes, NDArray[np.float64]]:
    """A small ONNX network for 8 x 8 pictures, and samples for it."""
    return _native.example_model()
