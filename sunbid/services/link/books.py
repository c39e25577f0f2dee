"""The link's slow side: asking control for each period's curve, and putting readings and commands into the store."""

import hashlib
from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from sunbid.battery.steering import ResponseCurve, Tally
from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.common.periods import from_seconds
from sunbid.inputs.read import Reading
from sunbid.services.control import SetPoint, control_with_curve, correct_command
from sunbid.services.data.deduplicate import dating_for, keep
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import moment_at, seconds, to_json
from sunbid.store.imports import Import

_WAIT_SECONDS = 2.0
_LEAST_SEEN = 0.98
"""A period's energy counts as read only if readings cover this share of it."""
_PLAN_AWAITED_SECONDS = 2 * 86_400


def readings_of(site: Site, tally: Tally, closing_soc: float | None) -> dict[str, float]:
    """A finished period in plain columns. What was not read is left out.

    Power that is sampled at a controller's meter is not what the market bills. So the grid meter becomes `export_mwh`
    and `import_mwh`, on which days are settled, only where the site says that it is the revenue meter.
    """
    values = {}
    if tally.seen_hours >= _LEAST_SEEN * tally.hours:
        values = {"charge_mwh": tally.charge_mwh, "discharge_mwh": tally.discharge_mwh}
        if site.pv:
            values["pv_mwh"] = max(tally.pv_mwh, 0.0)
        if site.market.role == "consumer":
            values["load_mwh"] = max(tally.pv_mwh - tally.net_mwh, 0.0)
        if site.link.billing_meter:
            values |= {"export_mwh": tally.export_mwh, "import_mwh": tally.import_mwh}
        values = {column: mwh * tally.hours / tally.seen_hours for column, mwh in values.items()}
    if closing_soc is not None:
        values["stored_mwh"] = min(closing_soc, 1.0) * site.battery.capacity_mwh
    return {column: round(mwh, 7) for column, mwh in values.items()}


class LinkBooks:
    """Used from one thread. What the store cannot take at once waits here for the next try."""

    def __init__(self, present_site: Callable[[], Site]) -> None:
        self._present_site = present_site
        self._readings: list[tuple[Tally, dict[str, float]]] = []
        self._commands: dict[int, tuple[float, tuple[Note, ...]]] = {}

    def curve(self, now: datetime, stored_mwh: float | None, give: bool) -> tuple[SetPoint, ResponseCurve]:
        """The present period's curve. With `give` it is on the record, or else this raises."""
        site = self._present_site()
        self.flush(now)
        point, curve = control_with_curve(site, now, stored_mwh, give=give)
        if give and not point.given:
            raise StoreError(str(point.notes[0]))
        return point, curve

    def add_readings(self, tally: Tally, closing_soc: float | None) -> None:
        if values := readings_of(self._present_site(), tally, closing_soc):
            self._readings.append((tally, values))

    def add_commanded(self, start: float, flow_mwh: float, why: Note | None) -> None:
        """The net energy of a period's commands, in place of its set-point."""
        self._commands[int(start)] = flow_mwh, (why,) if why else ()

    def flush(self, now: datetime) -> None:
        if not (self._readings or self._commands):
            return
        site = self._present_site()
        with open_store(site, _WAIT_SECONDS) as store:
            while self._readings:
                _keep_readings(store, site, now, *self._readings[0])
                del self._readings[0]
            for start, (flow_mwh, notes) in list(self._commands.items()):
                # A day with no plan is settled as rested. If it gets a plan later, the rest must be on record.
                kept = correct_command(store, site, now, moment_at(start), flow_mwh, notes)
                if kept or seconds(now) - start > _PLAN_AWAITED_SECONDS:
                    del self._commands[start]


def _keep_readings(store: Store, site: Site, now: datetime, tally: Tally, values: dict[str, float]) -> None:
    minutes = round(tally.hours * 60)
    starts = from_seconds(np.array([int(tally.start)]))
    name = f"link {starts[0].tz_convert(site.timezone):%Y-%m-%d}"
    reading = Reading(name, "plain", pd.DataFrame(values, index=starts), minutes, timezone=site.timezone)
    sha256 = hashlib.sha256(to_json([tally.start, values]).encode()).hexdigest()
    with transaction(store):
        entry = Import(name, sha256, seconds(now), dating_for(store, now, False), minutes, minutes, False, "{}")
        keep(store, site, reading, entry)
