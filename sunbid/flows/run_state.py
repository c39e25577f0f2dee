"""What a daily run is asked to do, and how it ended."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Literal, Self

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.services.bid import Planned
from sunbid.services.clearing import Cleared
from sunbid.services.running import tomorrow
from sunbid.services.settle import DayMoney
from sunbid.site import Site
from sunbid.site.service import Event

HURRY = timedelta(minutes=10)
"""This near to gate closure, a run does not wait for Prefect, and waits less for feeds."""


@dataclass(frozen=True)
class RunRequest:
    site: Path
    day: date | None = None
    now: datetime | None = None
    """The time of a replay. With None, the run follows the clock."""
    force: bool = False
    lang: str | None = None
    repeat: bool = False
    """True for a run that follows another like it, and notifies nobody if nothing has changed."""
    goal: Literal["plan", "settle", "train", "watch"] = "plan"
    """What the run is for. It fails only if that cannot be done."""

    def moment(self) -> datetime:
        return self.now or datetime.now(UTC)


def time_left(site: Site, request: RunRequest) -> timedelta | None:
    """The time until gate closure if that is under ten minutes, and otherwise None. Always None for a replay."""
    if request.now or request.goal != "plan":
        return None
    left = site.gate_closure(request.day or tomorrow(site, request.moment())) - request.moment()
    return left if timedelta(0) < left < HURRY else None


@dataclass(frozen=True)
class RunState:
    """What a run has done, for its notice."""

    notes: tuple[Note, ...] = ()
    settled: tuple[DayMoney, ...] = ()
    planned: Planned | None = None
    error: str | None = None
    alarms: tuple[Note, ...] = ()
    """The notes that are as urgent as a failure, although the run went on."""
    positions: tuple[Cleared, ...] = ()

    @property
    def position_news(self) -> list[Cleared]:
        """The days whose position the trader is to be told of, today first."""
        return [day for day in self.positions if day.is_news]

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
        super().__init__(str(state.error))
        self.state = state

    def __reduce__(self) -> tuple[type[Self], tuple[RunState]]:
        return type(self), (self.state,)
