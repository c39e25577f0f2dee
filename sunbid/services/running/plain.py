"""The steps' results as JSON can hold them."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from sunbid.common.notes import Note


def as_json(result: object) -> Any:
    """A result in dicts and lists. A note becomes its `text` and whether it is a `warning`."""
    if isinstance(result, Note):
        return {"text": str(result), "warning": result.warning}
    if is_dataclass(result):
        return {field.name: as_json(getattr(result, field.name)) for field in fields(result)}
    if isinstance(result, Mapping):
        return {key: as_json(value) for key, value in result.items()}
    return [as_json(item) for item in result] if isinstance(result, list | tuple) else result
