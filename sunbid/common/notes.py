"""Remarks that travel with a result: a fallback that was used, an assumption that was made."""

from dataclasses import dataclass, field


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
        return self.template.format(**self.values)
