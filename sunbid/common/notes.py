"""Remarks that travel with a result: a fallback that was used, an assumption that was made."""

from dataclasses import dataclass, field, replace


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
