"""A client's keys."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import as_complex, numbers
from ._native import SecretKey as NativeSecretKey
from ._stored import Bytes, Format, Path, Stored, source
from .ciphertext import Ciphertext
from .context import Context, native_context
from .errors import ArgumentError
from .options import ExtendedBootstrap, KeyOptions, counts, extended


class _EncryptingKey(Stored):
    context: Context
    _native: _native.PublicKey | _native.SecretKey

    @property
    def key_tag(self) -> str:
        """The name that a secret key shares with its other keys and its ciphertexts."""
        return self._native.key_tag()

    def encrypt(
        self, values: ArrayLike, *, slots: int | None = None, levels_left: int | None = None
    ) -> Ciphertext:
        """Encrypts a vector of numbers, padded with zeros to the slots.

        `slots` and `levels_left` default to the context's. Fewer levels make a smaller ciphertext.
        """
        array = np.atleast_1d(numbers(values))
        if array.ndim > 1:
            raise ArgumentError(f"a ciphertext holds one vector, not the shape {array.shape}")
        with counts():
            native = self._native.encrypt(as_complex(array), slots, levels_left)
        return Ciphertext._of(self.context, native, None)

    def _store(self, path: Path | None, format: Format | None) -> bytes:
        return self._native.store(path, self.context._is_json(format))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: tag {self.key_tag}>"


class PublicKey(_EncryptingKey):
    """The key that encrypts. Anyone may have it. It comes from `SecretKey.public_key`."""

    def __init__(self, context: Context, native: _native.PublicKey) -> None:
        self.context, self._native = context, native

    @classmethod
    def load(cls, context: Context, path: Path) -> "PublicKey":
        """Reads a file that OpenFHE or ferrofhe wrote."""
        return cls(context, _native.PublicKey.read(native_context(context), source(path)))

    @classmethod
    def from_bytes(cls, context: Context, data: Bytes) -> "PublicKey":
        """Reads the content of such a file."""
        return cls(
            context, _native.PublicKey.read(native_context(context), source(memoryview(data)))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return PublicKey.from_bytes, (self.context, bytes(self))


class EvalKeys(Stored):
    """The keys with which a server multiplies, rotates and bootstraps. They cannot decrypt.

    `save` writes them all to one file. OpenFHE expects two, which `Plan.save_eval_keys` writes.
    """

    def __init__(self, context: Context, native: _native.EvalKeys) -> None:
        self.context, self._native = context, native

    @classmethod
    def load(cls, context: Context, paths: Path | Iterable[Path]) -> "EvalKeys":
        """Opens files of keys, or folders of them. A key is read when it is first used."""
        sources = []
        for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
            sources += _native.Source.keys_in(path) if os.path.isdir(path) else [source(path)]
        return cls(context, _native.EvalKeys.read(native_context(context), sources))

    @classmethod
    def from_bytes(cls, context: Context, *contents: Bytes) -> "EvalKeys":
        """Reads the contents of such files."""
        sources = [source(memoryview(data)) for data in contents]
        return cls(context, _native.EvalKeys.read(native_context(context), sources))

    @property
    def key_tags(self) -> list[str]:
        """The tags of the clients whose keys these are."""
        return self._native.key_tags()

    def _store(self, path: Path | None, format: Format | None) -> bytes:
        return self._native.store(path, self.context._is_json(format))

    def __reduce__(self) -> tuple[Any, ...]:
        return EvalKeys.from_bytes, (self.context, bytes(self))

    def __repr__(self) -> str:
        return f"<EvalKeys: tags {self.key_tags}>"


class SecretKey(_EncryptingKey):
    """The key that decrypts. It comes from `generate`, and must never reach a server.

    Its bytes and its pickle hold it unencrypted. `save` makes a file that only its owner can read,
    and never replaces one.
    """

    _native: NativeSecretKey

    def __init__(self, context: Context, native: NativeSecretKey) -> None:
        self.context, self._native = context, native

    @classmethod
    def generate(cls, context: Context) -> "SecretKey":
        """A new key, from the operating system's randomness."""
        return cls(context, _native.SecretKey.generate(native_context(context)))

    @classmethod
    def load(cls, context: Context, path: Path) -> "SecretKey":
        """Reads a file that OpenFHE or ferrofhe wrote."""
        return cls(context, _native.SecretKey.read(native_context(context), source(path)))

    @classmethod
    def from_bytes(cls, context: Context, data: Bytes) -> "SecretKey":
        """Reads the content of such a file."""
        return cls(
            context, _native.SecretKey.read(native_context(context), source(memoryview(data)))
        )

    def public_key(self) -> PublicKey:
        """A key with which others can encrypt for this one."""
        return PublicKey(self.context, self._native.public_key())

    def eval_keys(
        self,
        *,
        multiplication: bool = False,
        rotations: Iterable[int] = (),
        conjugation: bool = False,
        sums: int | None = None,
        bootstrap: bool = False,
        extended_bootstrap: ExtendedBootstrap | bool = False,
    ) -> EvalKeys:
        """Makes keys for a server. `Plan.eval_keys` makes just those that a function needs.

        `rotations` go to the left. `sums` is the most slots that are summed. `bootstrap` is
        OpenFHE's, for a context with `levels_after_bootstrap`; `extended_bootstrap` is ferrofhe's.
        """
        keys = KeyOptions(
            multiplication,
            conjugation,
            tuple(rotations),
            sums,
            (self.context.slots,) if bootstrap else (),
            extended(extended_bootstrap),
        )
        return self._make(keys)

    def _make(self, keys: KeyOptions) -> EvalKeys:
        with counts():
            return EvalKeys(self.context, self._native.eval_keys(keys))

    def decrypt(self, x: Ciphertext, *, noise: float | None = None) -> NDArray[Any]:
        """All the slots, as floats, or as complex numbers in a complex context.

        Whoever sees both the exact values and the ciphertext can work out this key. Before you
        share them, give `noise`, a standard deviation well above the computation's error.
        """
        if not isinstance(x, Ciphertext):
            raise TypeError(f"a Ciphertext is needed, not {type(x).__name__}")
        values = self._native.decrypt(x._native, noise)
        return values if self.context.complex else values.real.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return SecretKey.from_bytes, (self.context, bytes(self))
