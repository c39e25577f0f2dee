"""The `[feeds]` settings."""

from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from sunbid.common.notes import Note
from sunbid.site.section import Section, setting

NEW_SITES_MODELS = ("icon_seamless", "ecmwf_ifs025", "gfs_seamless")
"""The global models of three weather services, so that they cover any plant and err differently."""
_MODEL = "^[a-z0-9][a-z0-9_]{0,39}$"


def _is_an_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError(Note("write an address that begins with https://"))
    if parts.username or parts.query or parts.fragment:
        raise ValueError(Note("give the address alone; a token or password belongs in the environment"))
    return url.rstrip("/")


BaseUrl = Annotated[str, AfterValidator(_is_an_address)]


class Feed(Section):
    enabled: bool = setting(False, "", "True turns the feed on.")


class OpenMeteo(Feed):
    base_url: BaseUrl | None = setting(
        None, "", "Its forecast host. Unset: the public one, or the customers' where `OPEN_METEO_API_KEY` is set."
    )
    history_url: BaseUrl | None = setting(
        None, "", "Its host of past forecasts. Unset: `base_url` if that is set, else Open-Meteo's own."
    )
    model: str = setting(
        "icon_seamless", "", "The one weather model, if `models` is empty. Its source is `default`.", pattern=_MODEL
    )
    models: tuple[Annotated[str, Field(pattern=_MODEL)], ...] = setting(
        (), "", "Up to five weather models, each of which is a source of its name. New sites get three.", max_length=5
    )


class MarketOperator(Feed):
    base_url: BaseUrl = setting("https://www.oree.com.ua", "", "The Market Operator's host.")
    intraday: bool = setting(False, "", "True fetches intraday prices too.")


class Entsoe(Feed):
    base_url: BaseUrl = setting("https://web-api.tp.entsoe.eu", "", "The Transparency Platform's host.")
    area: str = setting("10Y1001C--000182", "", "The bidding zone's EIC code.", pattern="^[0-9A-Z-]{16}$")
    imbalance_area: str | None = setting(
        None, "", "The control area whose imbalance prices are fetched. Unset: none.", pattern="^[0-9A-Z-]{16}$"
    )
    forecasts: tuple[Literal["load", "renewables", "generation"], ...] = setting(
        (), "", "The zone's day-ahead forecasts to fetch: any of `load`, `renewables` and `generation`."
    )


class NationalBank(Feed):
    base_url: BaseUrl = setting("https://bank.gov.ua", "", "The National Bank's host.")


class Feeds(Section):
    timeout_seconds: float = setting(60.0, "s", "How long a feed may take in all, with its retries.", gt=0, le=600)
    retries: int = setting(3, "", "How often a failed request is tried again.", ge=0, le=10)
    max_reply_mb: float = setting(50.0, "MB", "A larger reply is refused.", gt=0, le=1000)
    open_meteo: OpenMeteo = Field(default_factory=OpenMeteo)
    market_operator: MarketOperator = Field(default_factory=MarketOperator)
    entsoe: Entsoe = Field(default_factory=Entsoe)
    national_bank: NationalBank = Field(default_factory=NationalBank)
