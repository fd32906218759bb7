"""Options, in the form in which the native module reads them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from .errors import ArgumentError


@dataclass(frozen=True)
class ExtendedBootstrap:
    """The options of an extended bootstrap, which keeps its own levels outside the context.

    `slots` is the most that a bootstrapped ciphertext has, by default the context's. `max_value`
    is how large its values are; the error is in proportion to that.
    """

    slots: int | None = None
    max_value: float = 1.0
    allow_insecure: bool = False


def extended(option: ExtendedBootstrap | bool | None) -> ExtendedBootstrap | None:
    if isinstance(option, ExtendedBootstrap):
        return option
    return ExtendedBootstrap() if option else None


@dataclass(frozen=True)
class ParameterOptions:
    """The keywords of `Context`, which describes them."""

    depth: int | None = None
    levels_after_bootstrap: int | None = None
    level_budget: Sequence[int] | None = None
    extended_bootstrap: ExtendedBootstrap | None = None
    max_value: float | None = None
    slots: int | None = None
    scale_bits: int | None = None
    first_modulus_bits: int | None = None
    ring_dimension: int | None = None
    digits: int | None = None
    scaling: str | None = None
    primes_per_level: int | None = None
    secret_distribution: str | None = None
    complex: bool = False
    allow_insecure: bool = False

    def __post_init__(self) -> None:
        if self.depth is not None and self.levels_after_bootstrap is not None:
            raise ArgumentError("give depth or levels_after_bootstrap, not both")


@dataclass(frozen=True)
class KeyOptions:
    """A list of evaluation keys."""

    multiplication: bool = False
    conjugation: bool = False
    rotations: tuple[int, ...] = ()
    sums: int | None = None
    bootstrap_slots: tuple[int, ...] = ()
    extended_bootstrap: ExtendedBootstrap | None = None


@dataclass(frozen=True)
class ServerOptions:
    """The keywords of `Evaluator`, which describes them. For the counts, 0 is the default."""

    backend: str
    gpus: tuple[int, ...]
    threads: int
    gpu_memory: int
    plaintext_budget: int | None
    level_budget: Sequence[int] | None
    parties: int


@dataclass(frozen=True)
class CompilerOptions:
    """The keywords of `inference.compile`, which describes them."""

    tolerance: float | None
    margin: float | None
    batch: int | None
    ring_dimension: int | None
    allow_insecure: bool


@contextmanager
def counts() -> Iterator[None]:
    """Refuses with our own error a count that is negative, or too large for the native module."""
    try:
        yield
    except (OverflowError, TypeError) as error:
        cause = error if isinstance(error, OverflowError) else error.__cause__
        if not isinstance(cause, OverflowError):
            raise
        field = str(error).rpartition(".")[2] if cause is not error else "a count"
        raise ArgumentError(f"{field} is out of range: {cause}") from None
