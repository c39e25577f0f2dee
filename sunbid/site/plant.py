"""The `[pv]`, `[grid]` and `[[outages]]` settings."""

import math
from datetime import datetime
from typing import Literal, Self

from pydantic import model_validator

from sunbid.common.notes import Note
from sunbid.site.section import Section, setting


class PvArray(Section):
    dc_capacity_mw: float = setting(..., "MW", "The rated power of its panels.", gt=0)
    tilt_deg: float | None = setting(
        None,
        "°",
        "Its panels' slope, or its tracker's axis's. Unset: `pv.tilt_deg`, or level for a tracker.",
        ge=0,
        le=90,
    )
    azimuth_deg: float | None = setting(
        None, "°", "Where its panels face, or its tracker's axis points. Unset: `pv.azimuth_deg`.", ge=0, le=360
    )
    tracker: bool = setting(False, "", "Whether it follows the sun about one axis.")
    max_rotation_deg: float = setting(55.0, "°", "How far the tracker turns either way.", gt=0, le=90)
    ground_coverage: float = setting(
        0.35, "share", "A tracker row's width over the rows' spacing. Rows turn back to avoid shade.", gt=0, le=1
    )

    @model_validator(mode="after")
    def _only_trackers_turn(self) -> Self:
        turning = ("max_rotation_deg", "ground_coverage")
        if not self.tracker and any(getattr(self, key) != type(self).model_fields[key].default for key in turning):
            raise ValueError(Note("max_rotation_deg and ground_coverage are for an array with tracker = true"))
        return self


class Pv(Section):
    capacity_mw: float = setting(..., "MW", "The most that the plant can deliver: its AC capacity.", gt=0)
    latitude: float = setting(..., "°", "North is positive.", ge=-90, le=90)
    longitude: float = setting(..., "°", "East is positive.", ge=-180, le=180)
    tilt_deg: float = setting(30.0, "°", "The panels' slope from the horizontal.", ge=0, le=90)
    azimuth_deg: float = setting(180.0, "°", "Where the panels face: 180 is south.", ge=0, le=360)
    dc_capacity_mw: float | None = setting(
        None, "MW", "The rated power of all panels. Unset: that of the arrays, or else `capacity_mw`.", gt=0
    )
    arrays: tuple[PvArray, ...] = setting((), "", "The plant's parts, if they face different ways or track the sun.")
    meter_includes: Literal["battery", "discharge"] | None = setting(
        None,
        "",
        "What `pv_mwh` counts besides the panels, as behind a hybrid inverter. `battery`: the discharge less the "
        "charge. `discharge`: the discharge alone. Unset: nothing.",
    )

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        total = sum(array.dc_capacity_mw for array in self.all_arrays)
        if self.dc_capacity_mw is not None and not math.isclose(total, self.dc_capacity_mw, rel_tol=0.01):
            raise ValueError(
                Note(
                    "dc_capacity_mw is {dc_capacity_mw:g}, but the arrays add up to {total:g}",
                    {"dc_capacity_mw": self.dc_capacity_mw, "total": total},
                )
            )
        if not 0.5 <= total / self.capacity_mw <= 5:
            raise ValueError(
                Note(
                    "{total:g} MW of panels do not fit a capacity_mw of {capacity_mw:g}; give every array, and all "
                    "sizes in MW",
                    {"total": total, "capacity_mw": self.capacity_mw},
                )
            )
        return self

    @property
    def all_arrays(self) -> tuple[PvArray, ...]:
        """The declared arrays, or else the whole plant as one."""
        return self.arrays or (PvArray(dc_capacity_mw=self.dc_capacity_mw or self.capacity_mw),)


class Grid(Section):
    export_limit_mw: float | None = setting(
        None, "MW", "The most that may flow out. Unset: no limit, but a consumer exports nothing.", ge=0
    )
    import_limit_mw: float | None = setting(None, "MW", "The most that may flow in. Unset: no limit.", ge=0)


class Outage(Section):
    part: Literal["pv", "battery"] = setting(..., "", "What is out or derated: `pv` or `battery`.")
    start: datetime = setting(..., "", "When it begins: local time, unless it has an offset.")
    end: datetime = setting(..., "", "When it is over.")
    available_share: float = setting(0.0, "share", "The share of power that is left.", ge=0, le=1)
    declared_at: datetime | None = setting(
        None, "", "When it became known. No earlier decision counts on it. Unset: it was known all along."
    )
    reason: str | None = setting(None, "", "Why, for the record.")
    by: str | None = setting(None, "", "Who declared it.")
