"""What the forecasters share in order to fit each model once, and to forecast many days with it at once."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np
from cachetools import LRUCache
from threadpoolctl import ThreadpoolController

Model = TypeVar("Model")
Day = TypeVar("Day")


class ModelCache(Protocol):
    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        """The model kept under `key`, or else a newly trained one. A key names all that the model depends on."""


def no_cache(key: str, train: Callable[[], Model], /) -> Model:
    """The `ModelCache` that keeps nothing."""
    return train()


class Latest:
    """A `ModelCache` that holds the last `count` models used in memory, in front of another cache."""

    def __init__(self, cache: ModelCache = no_cache, count: int = 1) -> None:
        self._cache = cache
        self._models: LRUCache[str, Any] = LRUCache(count)

    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        if key not in self._models:
            self._models[key] = self._cache(key, train)
        return self._models[key]


def fingerprint(*parts: Any) -> str:
    """A digest of training arrays and settings, for a cache key."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:20]


def batches(days: Iterable[Day], continues: Callable[[Day, Day], bool]) -> Iterator[list[Day]]:
    """The days in order, cut wherever `continues(day, day_before)` is false."""
    batch: list[Day] = []
    for day in days:
        if batch and not continues(day, batch[-1]):
            yield batch
            batch = []
        batch.append(day)
    if batch:
        yield batch


def one_thread() -> AbstractContextManager[Any]:
    """Keeps the linear algebra on one thread: it is quicker at this size, and sums in the same order everywhere."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
