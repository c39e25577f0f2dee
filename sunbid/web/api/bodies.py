"""What the HTTP API takes, and those of its answers that are not a service's result."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from fastapi import Query
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, create_model, model_validator

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import Question
from sunbid.common.parsing import parse_day
from sunbid.market.fills import Venue
from sunbid.services import changes
from sunbid.site.plant import Outage
from sunbid.site.service import LanguageCode


@dataclass(frozen=True)
class ErrorBody:
    """Why a request was refused."""

    detail: str
    questions: tuple[Question, ...] = ()


def _in_range(moment: datetime) -> datetime:
    if not 1980 <= moment.year <= 2200:
        raise ValueError("the year must be from 1980 to 2200")
    return moment


Moment = Annotated[AwareDatetime, AfterValidator(_in_range)]
Day = Annotated[date, AfterValidator(lambda day: parse_day(str(day), "day"))]
Text = Annotated[str, Field(max_length=changes.LONGEST_REASON)]
Name = Annotated[str, Field(min_length=1, max_length=60)]
Wait = Annotated[float, Query(ge=0, le=120, description="Seconds to wait for the job to end before answering.")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class SetPointRequest(Body):
    at: Moment | None = Field(
        None, description="A time in the period. Unset: now, or in a period's last minute the next."
    )
    soc: float | None = Field(None, ge=0, le=1, description="The charge at the period's start, as a share.")
    stored_mwh: float | None = Field(None, ge=0, description="The same in MWh.")


METERED_FIELDS: dict[str, Any] = {
    name: (float | None, Field(None, ge=-1e6, le=1e6)) for name, column in COLUMNS.items() if column.timing == "metered"
}
PeriodReading = create_model("PeriodReading", __base__=Body, start=(Moment, ...), **METERED_FIELDS)


class Readings(Body):
    readings: list[PeriodReading] = Field(min_length=1, max_length=5000)
    minutes: int | None = Field(None, ge=1, le=60, description="The length of a reading. Unset: the market's period.")


class PlanRequest(Body):
    force: bool = Field(False, description="Make a new version even if one is submitted, or the gate has closed.")


class Submission(Body):
    version: int | None = Field(None, ge=1, description="Unset: the one last written to the bid file.")
    none: bool = Field(False, description="No bid was entered at the exchange.")

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if self.none and self.version is not None:
            raise ValueError("give version or none, not both")
        return self


class TradeMade(Body):
    start: Moment
    market: Venue = "day-ahead"
    mwh: float = Field(description="Sold if positive, bought if negative.")
    price: float | None = Field(None, ge=-1e7, le=1e7, description="Unset: the published one.")


class Fills(Body):
    fills: list[TradeMade] = Field(min_length=1, max_length=5000)


class OutageRequest(Body):
    part: Literal["pv", "battery"]
    start: Moment
    end: Moment
    available_share: float = Field(0.0, ge=0, le=1)
    reason: Text = ""

    def change(self) -> Outage:
        return Outage(part=self.part, start=self.start, end=self.end, available_share=self.available_share)


class OverrideRequest(Body):
    part: Literal["battery", "bid"]
    start: Moment
    end: Moment
    value: float | None = Field(
        description="The battery's MW, or the bid's MWh in each period. Plus discharges or sells. Null lifts it."
    )
    reason: Text = ""

    def change(self) -> changes.Override:
        return changes.Override(self.part, self.start, self.end, self.value)


class RulingRequest(Body):
    column: str
    first: Moment
    last: Moment
    accept: bool
    comment: Text = ""


class BacktestRequest(Body):
    first: Day
    last: Day
    strategies: list[str] = Field([], max_length=20)
    lang: LanguageCode | None = None


@dataclass(frozen=True)
class ListedSite:
    site: str
    name: str | None
    timezone: str | None = None
    currency: str | None = None
    simulated: bool | None = None
    error: str | None = None
