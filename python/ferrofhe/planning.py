"""Finding the parameters and the keys that a Python function needs."""

import inspect
import pathlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from . import _native
from ._stored import Format, Path
from .ciphertext import Ciphertext, Engine
from .context import Context, native_context
from .errors import ArgumentError, MismatchError
from .keys import EvalKeys, SecretKey
from .options import ExtendedBootstrap, KeyOptions, ParameterOptions, counts, extended


@dataclass(frozen=True)
class Plan:
    """A context that a function fits, and the keys that it needs there."""

    levels_spent: int
    max_value: float
    """How large its inputs and results may be."""
    key_bytes: int
    keys: KeyOptions
    _context: Context = field(repr=False)

    def context(self) -> Context:
        """The context that was chosen or given."""
        return self._context

    def eval_keys(self, secret: SecretKey) -> EvalKeys:
        """Makes the keys in memory."""
        return self._own(secret)._make(self.keys)

    def save_eval_keys(
        self, secret: SecretKey, folder: Path, format: Format | None = None
    ) -> list[pathlib.Path]:
        """Writes the keys as OpenFHE's files, holding one at a time. It replaces no file."""
        json = self._context._is_json(format)
        return self._own(secret)._native.save_eval_keys(self.keys, folder, json)

    def _own(self, secret: SecretKey) -> SecretKey:
        if not isinstance(secret, SecretKey):
            raise TypeError(f"a SecretKey is needed, not {type(secret).__name__}")
        if bytes(secret.context) != bytes(self._context):
            raise MismatchError("the secret key belongs to another context than the plan's")
        return secret


def plan(
    function: Callable[..., Ciphertext | Iterable[Ciphertext]],
    *,
    inputs: int | None = None,
    context: Context | None = None,
    extended_bootstrap: ExtendedBootstrap | bool = False,
    **parameters: Any,
) -> Plan:
    """Finds the smallest secure context in which `function` runs, and the keys that it needs.

    `function` takes `inputs` fresh ciphertexts, by default one for each parameter that it requires,
    and returns one or several. It is called a few times on stand-ins that hold no values.

    `parameters` are those of `Context`. Results can be as large as `max_value`, by default 1e9.
    Give `slots` if the function rotates or takes a mean. With `context`, only the keys are found.
    A `bootstrap` in the function is OpenFHE's, unless `extended_bootstrap` asks for ferrofhe's,
    which is far faster at 128-bit security.
    """
    if context is not None and parameters:
        raise ArgumentError(f"a given context leaves nothing to choose: {', '.join(parameters)}")
    options = ParameterOptions(extended_bootstrap=extended(extended_bootstrap), **parameters)

    def trace(native: _native.Evaluator, fresh: list[_native.Value]) -> list[_native.Value]:
        engine = Engine(Context._of(native.context()), native)
        returned = function(*(Ciphertext._of(engine.context, x, engine) for x in fresh))
        if isinstance(returned, dict):
            returned = returned.values()
        results = list(returned) if isinstance(returned, Iterable) else [returned]
        if not results or not all(isinstance(z, Ciphertext) for z in results):
            raise TypeError("the function must return a ciphertext, or several")
        return [z._native for z in results]

    count = _required_arguments(function) if inputs is None else inputs
    if not 1 <= count <= 1 << 16:
        raise ArgumentError(f"a function takes 1 to 65536 ciphertexts, not {count}: give `inputs`")
    with counts():
        facts = _native.plan(trace, count, native_context(context) if context else None, options)
    bootstrap = options.extended_bootstrap if facts["extended_bootstrap"] else None
    if bootstrap and options.allow_insecure:
        bootstrap = replace(bootstrap, allow_insecure=True)
    keys = KeyOptions(
        facts["multiplication"],
        facts["conjugation"],
        tuple(facts["rotations"]),
        None,
        tuple(facts["bootstrap_slots"]),
        bootstrap,
    )
    chosen = context or Context._of(facts["context"])
    size = chosen._native.key_bytes(keys)
    return Plan(facts["levels_spent"], facts["max_value"], size, keys, chosen)


def _required_arguments(function: Callable[..., object]) -> int:
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = inspect.signature(function).parameters.values()
    return sum(each.kind in positional and each.default is each.empty for each in parameters)
