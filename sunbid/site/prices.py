"""The `[prices]` settings, and the day-ahead price caps in `[[prices.caps]]`."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, field_validator

from sunbid.common.notes import Note
from sunbid.site.section import Section, SourceName, setting


class PriceCap(Section):
    from_day: date = setting(..., "", "The first delivery day with these caps. They hold until the next entry.")
    by_hour: tuple[float, ...] = setting(
        ...,
        "per MWh",
        "One cap for the whole day; or bands by their first local hour, as in `{7 = 5600, 19 = 7200, 23 = 3000}`; "
        "or 24 caps, the first for 00:00.",
    )

    @field_validator("by_hour", mode="before")
    @classmethod
    def _as_hourly_list(cls, caps: object) -> object:
        """Turn a single cap or a table of bands into a list. The day's last band runs on past midnight."""
        if isinstance(caps, int | float):
            return (caps,)
        if not isinstance(caps, dict):
            return caps
        bands = {int(hour): cap for hour, cap in caps.items() if str(hour).isdecimal() and int(hour) < 24}
        if not bands or len(bands) != len(caps):
            raise ValueError(Note("name each band once, by its first hour from 0 to 23, as in {{7 = 5600, 23 = 3000}}"))
        return [bands[max((first for first in bands if first <= hour), default=max(bands))] for hour in range(24)]

    @field_validator("by_hour")
    @classmethod
    def _covers_a_day(cls, caps: tuple[float, ...]) -> tuple[float, ...]:
        if len(caps) not in (1, 24):
            raise ValueError(Note("give one cap or 24, not {count}", {"count": len(caps)}))
        return caps


def _in_order(caps: tuple[PriceCap, ...]) -> tuple[PriceCap, ...]:
    days = [cap.from_day for cap in caps]
    if days != sorted(set(days)):
        raise ValueError(Note("each entry's from_day must be later than the one before"))
    return caps


PriceCaps = Annotated[tuple[PriceCap, ...], AfterValidator(_in_order)]


class PriceSettings(Section):
    use: SourceName | None = setting(
        None, "", "The source whose `dam_forecast` is taken as it is. Unset: sunbid blends all sources with its own."
    )
    holiday_country: str | None = setting(
        None, "", "Whose public holidays the price and load forecasts use, such as `UA`. Unset: by the time zone."
    )
    caps: PriceCaps = setting((), "", "The day-ahead price caps. Unset: the forecast learns them from recent prices.")
    surplus_share: float = setting(
        0.55, "share", "What a surplus earns of the day-ahead price, until imbalance prices are known.", ge=0, le=1
    )
    deficit_share: float = setting(
        1.05, "share", "What a deficit costs of the day-ahead price until then, before the premium.", ge=1
    )
    deficit_premium_per_mwh: float | None = setting(
        None, "per MWh", "That premium. Unset: 1,000 in UAH, else a fifth of the recent day-ahead price.", ge=0
    )

    @field_validator("holiday_country")
    @classmethod
    def _has_a_calendar(cls, country: str | None) -> str | None:
        if country is not None:
            from holidays.registry import COUNTRIES  # Slow to import, and most sites leave the key unset.

            if country not in {entry[1] for entry in COUNTRIES.values()}:
                raise ValueError(
                    Note(
                        "no holidays are known for {country}; write a two-letter code such as UA",
                        {"country": repr(country)},
                    )
                )
        return country
