"""The settings of the daily service: `[schedule]`, `[notify]`, `[daily]`, `[screening]` and `[report]`."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from sunbid.common.notes import Note
from sunbid.site.feeds import BaseUrl
from sunbid.site.hints import Names
from sunbid.site.section import ENVIRONMENT_VARIABLE, Section, setting

Event = Literal["ready", "fallback", "failed"]


def _are_cron_lines(lines: tuple[str, ...]) -> tuple[str, ...]:
    for line in lines:
        if len(line.split()) != 5:
            raise ValueError(Note('{line} is not a cron line; "15 9 * * *" is 09:15 every day', {"line": repr(line)}))
    return lines


def _are_block_names(names: tuple[str, ...]) -> tuple[str, ...]:
    if any(name.count("/") != 1 for name in names):
        raise ValueError(Note("name a block by its type and name, such as slack-webhook/traders"))
    return names


def _as_chats(chats: object) -> tuple[str, ...]:
    names = [str(chat) for chat in (chats if isinstance(chats, list | tuple) else [chats])]
    if not all(re.fullmatch(r"-?[0-9]{1,20}|@\w{1,64}", name) for name in names):
        raise ValueError(Note('give each chat by its number, such as -1001234567890, or a channel as "@name"'))
    return tuple(dict.fromkeys(names))


CronLines = Annotated[Names, AfterValidator(_are_cron_lines)]


class ScheduleSettings(Section):
    bid: CronLines | None = setting(
        None, "cron", "When `serve` bids. Unset: 15 min after `forecast_time`, and 45 min before gate closure."
    )
    settle: CronLines | None = setting(
        None,
        "cron",
        "When it fetches prices, clears and settles. Unset: 30 min after `results_time`, "
        "and at `intraday_opens` if `intraday` is a candidate.",
    )
    watch: CronLines = setting(
        ("10 * * * *",), "cron", "When it fetches the feeds during the day, and notifies if there is volume to trade."
    )
    train: CronLines = setting((), "cron", "When it trains ahead of need. Each bid trains what is due anyway.")
    rescue_minutes: int = setting(
        30, "min", "How long before gate closure `serve` itself makes a bid that is missing; 0 never.", ge=0, le=720
    )


class Telegram(Section):
    chats: Annotated[tuple[str, ...], BeforeValidator(_as_chats)] = setting(
        (), "", "The chats to write to, each by its number or as `@channel`. With none, Telegram is off."
    )
    token_env: str = setting(
        "TELEGRAM_BOT_TOKEN", "", "The environment variable that holds the bot's token.", pattern=ENVIRONMENT_VARIABLE
    )
    reminder_minutes: int = setting(
        20, "min", "How long before gate closure `serve` reminds of a bid not marked submitted; 0 never.", ge=0, le=720
    )
    results: bool = setting(True, "", "True also sends the result of each day that is settled.")
    base_url: BaseUrl = setting("https://api.telegram.org", "", "The Bot API's host.")


class Notify(Section):
    on: tuple[Event, ...] = setting(
        ("ready", "fallback", "failed"),
        "",
        "What is told: any of `ready`, `fallback` and `failed`, which covers alarms.",
    )
    repeat_minutes: int = setting(30, "min", "How often an alarm is sent again while it lasts.", ge=1, le=1440)
    stale_days: int = setting(
        3, "days", "The age at which the latest prices, meter readings or forecasts raise an alarm; 0 never.", ge=0
    )
    open_share: float = setting(
        0.1,
        "share",
        "A trader is told each time that a period's open volume grows by this share of the site's power.",
        gt=0,
    )
    webhook_env: str = setting(
        "SUNBID_WEBHOOK_URL",
        "",
        "The environment variable that holds the webhook's address. While that is unset, no webhook is called.",
        pattern=ENVIRONMENT_VARIABLE,
    )
    blocks: Annotated[Names, AfterValidator(_are_block_names)] = setting(
        (), "", "Prefect notification blocks, such as `slack-webhook/traders`."
    )
    telegram: Telegram = Field(default_factory=Telegram)


class DailySettings(Section):
    patience_seconds: float = setting(
        300.0,
        "s",
        "How long a plan waits for a model, the solver or another run before it does without.",
        gt=0,
        le=3600,
    )
    overdue_minutes: int = setting(
        0, "min", "How long before gate closure `status` calls a missing bid overdue.", ge=0, le=720
    )


class ScreeningSettings(Section):
    confirmed: tuple[str, ...] = setting(
        (), "", 'Settings that are right though screening doubts them, such as `["battery.power_mw"]`.'
    )


LanguageCode = Literal["en", "uk"]


class ReportSettings(Section):
    language: LanguageCode = setting("en", "", "The language of pages and workbooks, unless `--lang` gives one.")
    eur_rate: float | None = setting(
        None, "per EUR", "What one euro costs in the site's currency. Set it to see the main sums in euros too.", gt=0
    )
