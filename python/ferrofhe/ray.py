"""Mapping a function over many ciphertexts on a Ray cluster. It needs the extra `ferrofhe[ray]`."""

import io
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import ray
from numpy.typing import NDArray
from ray import cloudpickle

from .ciphertext import Ciphertext
from .context import Context, native_context
from .errors import ArgumentError, Error
from .evaluator import Evaluator, public
from .keys import EvalKeys, SecretKey

# For each worker: one input that it works on, and one that travels meanwhile.
_IN_FLIGHT = 2


class _Pickler(cloudpickle.CloudPickler):
    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, SecretKey):
            raise ArgumentError("a secret key is never sent to a worker, and this refers to one")
        return super().reducer_override(thing)


def _without_secrets(thing: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(thing)
    return buffer.getvalue()


class _Worker:
    def __init__(self, context: Context, keys: NDArray[np.uint8], options: dict[str, Any]) -> None:
        self.evaluator: Evaluator | Error
        try:
            self.evaluator = Evaluator(context, EvalKeys.from_bytes(context, keys.data), **options)
        except Error as error:
            # Raised here, it would reach the caller as the death of an actor.
            self.evaluator = error

    def apply(self, function: bytes, item: bytes) -> tuple[bool, Any]:
        """Whether it went well, and the result or the library's error."""
        if isinstance(self.evaluator, Error):
            return False, self.evaluator
        try:
            given = cloudpickle.loads(item)
            arguments = given if isinstance(given, tuple) else (given,)
            loaded = [self.evaluator.load(x) if isinstance(x, Ciphertext) else x for x in arguments]
            return True, cloudpickle.loads(function)(*loaded)
        except Error as error:
            return False, error


class Pool:
    """Ray actors that each hold one evaluator. Use it as a context manager, or call `close`.

    Each worker gets one GPU if the cluster has any. `workers` defaults to the number of GPUs, or
    else of nodes. The workers share the cluster's cores evenly, unless `threads` gives a number for
    each. Other keywords go to `Evaluator`.

    The keys travel through Ray's object store, once to each node. A worker that dies is started
    again, and its inputs are done again, up to `retries` times each.
    """

    def __init__(
        self,
        context: Context,
        keys: EvalKeys,
        workers: int | None = None,
        *,
        threads: int | None = None,
        retries: int = 3,
        **options: Any,
    ) -> None:
        native_context(context)
        public(keys)
        if not ray.is_initialized():
            ray.init()
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        gpus = 0 if options.get("device") == "cpu" else int(sum(n.get("GPU", 0) for n in nodes))
        cores = [
            int(n["CPU"]) for n in nodes if n.get("CPU", 0) >= 1 and (not gpus or n.get("GPU"))
        ]
        workers = (gpus or len(cores)) if workers is None else workers
        if not 1 <= workers <= (gpus or sum(cores)):
            # Ray would wait for the missing ones for ever.
            have = f"{gpus} GPUs" if gpus else f"{sum(cores)} cores"
            raise ArgumentError(f"{workers} workers do not fit a cluster with {have}")
        most = _threads_each(cores, workers)
        if threads is not None and not 1 <= threads <= most:
            raise ArgumentError(f"{workers} workers can have 1 to {most} threads, not {threads}")
        threads = 1 if gpus and threads is None else threads or most
        # Held for the pool's life, since a worker that is started again needs it.
        self._keys: Any = ray.put(np.frombuffer(bytes(keys), np.uint8))
        actor: Any = ray.remote(_Worker).options(
            num_cpus=threads,
            num_gpus=1 if gpus else 0,
            scheduling_strategy="SPREAD",
            max_restarts=-1,
            max_task_retries=retries,
        )
        settings = {"threads": threads, **options}
        self._workers = [actor.remote(context, self._keys, settings) for _ in range(workers)]

    def map(
        self, function: Callable[..., Any], ciphertexts: Iterable[Ciphertext | tuple[Any, ...]]
    ) -> Iterator[Any]:
        """Yields `function(x)` for each ciphertext, in order. A tuple gives several arguments.

        Inputs are drawn only as results are taken, two for each worker at a time, so the stream
        may be longer than memory. A function or an input that refers to a secret key is refused.
        """
        if not self._workers:
            raise ArgumentError("the pool is closed")
        return self._results(ray.put(_without_secrets(function)), iter(ciphertexts))

    def _results(self, function: Any, items: Iterator[object]) -> Iterator[Any]:
        pending: deque[tuple[Any, Any]] = deque()

        def send(worker: Any) -> None:
            for item in itertools.islice(items, 1):
                pending.append((worker, worker.apply.remote(function, _without_secrets(item))))

        for worker in self._workers * _IN_FLIGHT:
            send(worker)
        while pending:
            worker, answer = pending.popleft()
            went_well, result = ray.get(answer)
            if not went_well:
                raise result
            send(worker)
            yield result

    def close(self) -> None:
        """Stops the workers, and frees the keys on every node."""
        for worker in self._workers:
            ray.kill(worker)
        self._workers, self._keys = [], None

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _threads_each(cores: list[int], workers: int) -> int:
    """The most cores that each worker can have, when a worker stays on one node."""
    fitting = (n for n in range(max(cores), 0, -1) if sum(c // n for c in cores) >= workers)
    return next(fitting, 1)
