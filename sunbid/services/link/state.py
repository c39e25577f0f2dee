"""The battery now: what a running link last saw and did. It is a small file, so asking never touches the devices."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from sunbid.common.notes import Note
from sunbid.site import Site
from sunbid.system.files import write_whole

_SILENT_SECONDS = 30.0
LinkState = Literal[
    "never run", "starting", "steering", "resting", "not following", "unknown", "stopped", "lost", "reported"
]
FAULT_NAMES = (
    "link-readings",
    "link-frozen",
    "link-battery",
    "link-commands",
    "link-set-point",
    "link-mode",
    "link-derated",
    "link-charge",
    "link-grid",
    "link-clock",
    "link-store",
)
"""The alarms of a running link, the gravest first. The alarm `link` is about the process itself."""


@dataclass(frozen=True)
class BatteryNow:
    """Power is in MW, and discharge and export are positive. What is not known is None."""

    state: LinkState
    """`resting` only if the battery is measured at rest, and `unknown` if it has no readings that can be trusted.
    `lost` if the link has fallen silent without stopping. In shadow mode, what it would be doing. `reported` if
    there is no link, and the values are those that the site's own controller has posted and been given."""
    writing: bool = False
    """False in shadow mode, where the commands are only shown."""
    updated_at: datetime | None = None
    read_at: datetime | None = None
    """When the last good readings were taken."""
    soc: float | None = None
    battery_mw: float | None = None
    pv_mw: float | None = None
    grid_mw: float | None = None
    command_mw: float | None = None
    pv_ceiling_mw: float | None = None
    grid_target_mw: float | None = None
    """The mean that the period is heading for at the meter."""
    period_start: datetime | None = None
    commanded_mwh: float = 0.0
    """The energy that has been commanded in that period so far."""
    alarm: Note | None = None
    notes: tuple[Note, ...] = ()
    """Control's notes on the present period."""
    period_minutes: int | None = None
    battery_mwh: float = 0.0
    """The net discharge in the period so far: measured, but for `unknown_seconds`, in which it is assumed."""
    unknown_seconds: float = 0.0
    left_at_rest: bool = False
    """True if the link has stopped, and last measured the battery at rest."""

    @property
    def is_measuring(self) -> bool:
        """Whether the readings are those of the present moment."""
        return self.state in ("steering", "resting", "not following") and self.read_at is not None


def battery_now(site: Site, now: datetime) -> BatteryNow:
    try:
        found = TypeAdapter(BatteryNow).validate_json(_path(site).read_bytes())
    except FileNotFoundError:
        return BatteryNow("never run")
    except (OSError, ValidationError):
        return BatteryNow("lost")
    patience = _SILENT_SECONDS + site.link.stale_seconds
    silent = found.updated_at is None or abs((now - found.updated_at).total_seconds()) > patience
    return replace(found, state="lost") if silent and found.state != "stopped" else found


def link_faults(site: Site, now: datetime) -> dict[str, Note | None]:
    """What the link's state shows to be wrong, by alarm name. A link that has ended cannot say so itself."""
    link = battery_now(site, now)
    if not (site.link.modbus or site.link.mqtt) or (site.retired and link.state == "stopped"):
        return dict.fromkeys(("link", *FAULT_NAMES))
    if link.state == "lost" and link.writing and link.command_mw:
        note = Note("The link has fallen silent. The battery may still be following its last command, of {mw:+g} MW.")
        return {"link": replace(note, values={"mw": round(link.command_mw, 3)})}
    if link.state == "lost":
        return {"link": Note("The link has fallen silent. The battery may still be following its last command.")}
    return {"link": link.alarm if link.state == "stopped" else None}


def keep_state(site: Site, state: BatteryNow) -> None:
    write_whole(_path(site), TypeAdapter(BatteryNow).dump_json(state, indent=2))


def _path(site: Site) -> Path:
    return site.folder / ".link-state.json"
