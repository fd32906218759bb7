"""The parameters that a client's keys and ciphertexts share."""

from collections.abc import Sequence
from typing import Any

from . import _native
from ._stored import Bytes, Format, Path, Stored, is_json, source
from .errors import ArgumentError
from .options import ExtendedBootstrap, ParameterOptions, counts, extended


class Context(Stored):
    """Parameters, by default in the smallest ring with 128-bit security.

    To have them chosen for a function, call `plan`. Otherwise give one of these:

    - `depth`: how many products in a row a ciphertext can go through. With
      `extended_bootstrap=True`, that is between two bootstraps.
    - `levels_after_bootstrap`: the levels to have left after one of OpenFHE's bootstraps, whose
      `level_budget` defaults to (3, 3).

    A result that spends the whole depth must stay within ±512, unless `max_value` asks for more.
    `slots` is a power of two, by default half the ring dimension. `scaling` and
    `secret_distribution` take OpenFHE's names. The manual's page on the client has the rest.
    """

    ring_dimension: int
    slots: int
    depth: int
    scaling: str
    complex: bool
    security_bits: int | None
    """128, 192 or 256, or None for less."""
    max_value: float
    """How large a value with no level left may be."""

    def __init__(
        self,
        depth: int | None = None,
        *,
        slots: int | None = None,
        max_value: float | None = None,
        extended_bootstrap: ExtendedBootstrap | bool = False,
        levels_after_bootstrap: int | None = None,
        level_budget: Sequence[int] | None = None,
        scale_bits: int | None = None,
        first_modulus_bits: int | None = None,
        ring_dimension: int | None = None,
        digits: int | None = None,
        scaling: str | None = None,
        primes_per_level: int | None = None,
        secret_distribution: str | None = None,
        complex: bool = False,
        allow_insecure: bool = False,
    ) -> None:
        if depth is None and levels_after_bootstrap is None:
            raise ArgumentError("give a depth or levels_after_bootstrap, or let `plan` find one")
        options = ParameterOptions(
            depth,
            levels_after_bootstrap,
            level_budget,
            extended(extended_bootstrap),
            max_value,
            slots,
            scale_bits,
            first_modulus_bits,
            ring_dimension,
            digits,
            scaling,
            primes_per_level,
            secret_distribution,
            complex,
            allow_insecure,
        )
        with counts():
            self._hold(_native.Context.build(options))

    def _hold(self, native: _native.Context) -> None:
        self._native, facts = native, native.facts()
        self._format: Format = "json" if facts.pop("json") else "binary"
        self._description: list[tuple[str, str]] = facts.pop("description")
        self.__dict__.update(facts)

    @classmethod
    def _of(cls, native: _native.Context) -> "Context":
        context = cls.__new__(cls)
        context._hold(native)
        return context

    @classmethod
    def load(cls, path: Path) -> "Context":
        """Reads a file that OpenFHE or ferrofhe wrote, in either format."""
        return cls._of(_native.Context.read(source(path)))

    @classmethod
    def from_bytes(cls, data: Bytes) -> "Context":
        """Reads the content of such a file."""
        return cls._of(_native.Context.read(source(memoryview(data))))

    def _is_json(self, format: Format | None) -> bool:
        return is_json(format or self._format)

    def _store(self, path: Path | None, format: Format | None) -> bytes:
        return self._native.store(path, self._is_json(format))

    def __reduce__(self) -> tuple[Any, ...]:
        return Context.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return (
            f"<Context: depth {self.depth}, {self.slots} slots, ring dimension "
            f"{self.ring_dimension}, {self.security_bits or 'under 128'} bits of security>"
        )

    def __str__(self) -> str:
        return "\n".join(f"{label:<16}{value}" for label, value in self._description)


def native_context(context: Context) -> _native.Context:
    if not isinstance(context, Context):
        raise TypeError(f"a Context is needed, not {type(context).__name__}")
    return context._native
