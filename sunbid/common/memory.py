"""Results that a process keeps. Each is filed under all its inputs, or a digest of them, so none goes stale."""

import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])


class Memory:
    """A thread-safe cache that keeps the `most` results that were used last."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def recall(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        with self._lock:
            if key in self._results:
                self._results[key] = self._results.pop(key)
                return self._results[key]
        result = work_out()
        with self._lock:
            self._results[key] = result
            if len(self._results) > self._most:
                del self._results[next(iter(self._results))]
        return result


def by_identity(most: int) -> Callable[[Function], Function]:
    """Like `lru_cache`, for positional arguments that never change but are slow to compare, such as a site.

    A result is used again only for the very same objects.
    """

    def decorate(function: Function) -> Function:
        memory = Memory(most)

        @wraps(function)
        def recalling(*arguments: object) -> object:
            # The arguments are kept too, or other objects could take over their identities.
            return memory.recall(tuple(map(id, arguments)), lambda: (function(*arguments), arguments))[0]

        return cast(Function, recalling)

    return decorate
