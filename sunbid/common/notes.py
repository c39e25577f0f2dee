"""Remarks that travel with a result: a fallback that was used, an assumption that was made."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Note:
    """An English sentence with `{named}` blanks, kept apart from its values so that reports can translate it.

    Write the template as a literal in the call, where the translation catalogue's extractor finds it.
    """

    template: str
    values: dict[str, str | int | float] = field(default_factory=dict, hash=False)
    warning: bool = True
    """True where the result is worse than it should be and someone should look; False for plain information."""

    def __str__(self) -> str:
        return self.with_member(self.template.format(**self.values))

    @property
    def kind(self) -> tuple[str, object]:
        """What two notes have in common if they differ only in their numbers."""
        return self.template, self.values.get("member")

    def about(self, member: str) -> "Note":
        """The note as one on that member of a company. A single site gives no name."""
        return replace(self, values=self.values | {"member": member}) if member else self

    def with_member(self, sentence: str) -> str:
        """The note's sentence in any language, after the name of the member that it is about."""
        return f"{self.values['member']}: {sentence}" if "member" in self.values else sentence


def to_plain(result: object) -> Any:
    """A result in the dicts and lists that JSON can hold. A note becomes its `text` and whether it is a `warning`."""
    if isinstance(result, Note):
        return {"text": str(result), "warning": result.warning}
    if is_dataclass(result):
        return {field.name: to_plain(getattr(result, field.name)) for field in fields(result)}
    if isinstance(result, Mapping):
        return {key: to_plain(value) for key, value in result.items()}
    return [to_plain(item) for item in result] if isinstance(result, list | tuple) else result
