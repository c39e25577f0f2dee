"""Where fitted models are kept, so that each is trained once."""

import hashlib
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from sunbid.common.memory import Memory

Model = TypeVar("Model")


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
        self._memory = Memory(count)

    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        return self._memory.recall(key, lambda: self._cache(key, train))


def fingerprint(*parts: Any) -> str:
    """A digest of training arrays and settings, for a cache key."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:20]
