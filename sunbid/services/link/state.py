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
LinkState = Literal["never run", "starting", "steering", "resting", "stopped", "lost"]


@dataclass(frozen=True)
class BatteryNow:
    """Power is in MW, and discharge and export are positive. What is not known is None."""

    state: LinkState
    """`lost` if the link has fallen silent without stopping. In shadow mode, what it would be doing."""
    writing: bool = False
    """False in shadow mode, where the commands are only shown."""
    updated_at: datetime | None = None
    read_at: datetime | None = None
    """When the readings below were taken."""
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
    """In that period so far."""
    alarm: Note | None = None
    notes: tuple[Note, ...] = ()
    """Control's, on the present period."""


def battery_now(site: Site, now: datetime) -> BatteryNow:
    try:
        found = TypeAdapter(BatteryNow).validate_json(_path(site).read_bytes())
    except FileNotFoundError:
        return BatteryNow("never run")
    except (OSError, ValidationError):
        return BatteryNow("lost")
    patience = _SILENT_SECONDS + site.link.stale_seconds
    silent = found.updated_at is None or (now - found.updated_at).total_seconds() > patience
    return replace(found, state="lost") if silent and found.state != "stopped" else found


def link_faults(site: Site, now: datetime) -> dict[str, Note | None]:
    """What the link's state shows to be wrong, by alarm name. A link that has ended cannot say so itself."""
    link = battery_now(site, now)
    if not (site.link.modbus or site.link.mqtt):
        return {"link": None}
    if link.state == "lost":
        return {"link": Note("The link has fallen silent. The battery may still be following its last command.")}
    return {"link": link.alarm}


def keep_state(site: Site, state: BatteryNow) -> None:
    write_whole(_path(site), TypeAdapter(BatteryNow).dump_json(state, indent=2))


def _path(site: Site) -> Path:
    return site.folder / ".link-state.json"
