"""What a daily run is asked to do, and how far it has come."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal, Self

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.services.steps import Cleared, DayMoney, Planned
from sunbid.site.service import Event


@dataclass(frozen=True)
class RunRequest:
    site: Path
    day: date | None = None
    now: datetime | None = None
    """None follows the clock."""
    force: bool = False
    lang: str | None = None
    repeat: bool = False
    """True for a later run for the same bid, which notifies nobody if nothing has changed."""
    goal: Literal["plan", "settle", "train"] = "plan"
    """The step that the run is for. It fails only if that one does."""

    def moment(self) -> datetime:
        return self.now or datetime.now(UTC)


@dataclass(frozen=True)
class RunState:
    """All that another process needs to finish the run."""

    done: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    settled: tuple[DayMoney, ...] = ()
    planned: Planned | None = None
    error: str | None = None
    alarms: tuple[Note, ...] = ()
    """What someone must see to as urgently as a failure, though the run went on."""
    cleared: Cleared | None = None

    def noting(self, *notes: Note) -> Self:
        """The state with these notes added, each once."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def alarmed(self, *alarms: Note) -> Self:
        """The state with these alarms added, both as alarms and as notes."""
        return replace(self.noting(*alarms), alarms=tuple(dict.fromkeys((*self.alarms, *alarms))))

    @property
    def late(self) -> bool:
        """Whether the bid was made after gate closure, so that it cannot be submitted."""
        return self.planned is not None and self.planned.late

    @property
    def warnings(self) -> tuple[Note, ...]:
        return tuple(note for note in self.notes if note.warning)

    @property
    def event(self) -> Event:
        if self.error or self.alarms:
            return "failed"
        return "fallback" if self.warnings else "ready"


class RunFailedError(SunbidError):
    """Ends a flow run as failed."""

    def __init__(self, state: RunState) -> None:
        super().__init__(state)
        self.state = state

    def __str__(self) -> str:
        return str(self.state.error)
