"""Where fitted models are kept, so that each is trained once."""

import hashlib
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

Model = TypeVar("Model")


class ModelCache(Protocol):
    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        """The model kept under `key`, or else a newly trained one. A key names all that the model depends on."""


def no_cache(key: str, train: Callable[[], Model], /) -> Model:
    """The `ModelCache` that keeps nothing."""
    return train()


class Latest:
    """A `ModelCache` that holds the last model in memory, in front of another cache."""

    def __init__(self, cache: ModelCache = no_cache) -> None:
        self._cache = cache
        self._held: tuple[str, Any] | None = None

    def __call__(self, key: str, train: Callable[[], Model], /) -> Model:
        if self._held is None or self._held[0] != key:
            self._held = key, self._cache(key, train)
        model: Model = self._held[1]
        return model


def fingerprint(*parts: Any) -> str:
    """A digest of training arrays and settings, for a cache key."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:20]
