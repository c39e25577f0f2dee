"""The `[market]`, `[[market.rates]]` and `[order_files]` settings. The defaults are Ukraine's rules."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from sunbid.common.notes import Note
from sunbid.site.section import Clock, Section, setting

HourlyRates = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=24, max_length=24)]


class Rates(Section):
    """From its day on, each key that is given replaces the key of that name in `[market]`."""

    from_day: date = setting(..., "", "The first delivery day with these rates. Each holds until it is given again.")
    fee_per_mwh: float | None = Field(None, ge=0)
    monthly_fee: float | None = Field(None, ge=0)
    network_tariff_per_mwh: float | None = Field(None, ge=0)
    network_tariff_sell_per_mwh: float | None = Field(None, ge=0)
    network_tariff_by_hour: HourlyRates | None = None
    peak_charge_per_mw: float | None = Field(None, ge=0)
    intraday_spread_per_mwh: float | None = Field(None, ge=0)
    imbalance_margin: float | None = Field(None, ge=0, lt=1)
    revenue_levy_share: float | None = Field(None, ge=0, lt=1)
    vat_share: float | None = Field(None, ge=0, lt=1)
    time_of_use_prices: tuple[float, ...] | None = Field(None, min_length=24, max_length=24)

    @property
    def given(self) -> dict[str, Any]:
        """The keys that this entry sets.

        The entry dated `date.min` holds the market's base rates, and sets every key.
        """
        values = {key: getattr(self, key) for key in DATED_KEYS}
        return {key: value for key, value in values.items() if value is not None or self.from_day == date.min}


DATED_KEYS = tuple(key for key in Rates.model_fields if key != "from_day")


def _in_order(rates: tuple[Rates, ...]) -> tuple[Rates, ...]:
    days = [entry.from_day for entry in rates]
    if days != sorted(days):
        raise ValueError(Note("put the entries in the order of their from_day"))
    return rates


DatedRates = Annotated[tuple[Rates, ...], AfterValidator(_in_order)]


class Market(Section):
    role: Literal["producer", "consumer", "storage"] = setting(
        "producer", "", "A `producer` bids, a `consumer` pays for imports, and `storage` is a battery alone."
    )
    period_minutes: Literal[60, 30, 15] | None = setting(
        None, "min", "The market's period. Unset: that of the `dam_price` data."
    )
    gate_closure: Clock = setting(time(12), "", "When the bid is due, on the day before delivery.")
    results_time: Clock = setting(time(14), "", "When day-ahead prices are published, on the day before.")
    forecast_time: Clock = setting(
        time(9), "", "When tomorrow's weather counts as known. A plan reads the meter up to this time."
    )
    lot_mwh: float = setting(0.1, "MWh", "Bids and trades are whole multiples of this; 0 allows any amount.", ge=0)
    floor_price: float | None = setting(None, "per MWh", "The lowest day-ahead price allowed. Unset: none is known.")
    orders: Literal["volume", "priced"] = setting(
        "volume", "", "`priced` adds orders with limit prices to the bid. With `volume`, the whole bid clears."
    )
    order_steps: int = setting(5, "", "The most orders that one period may have.", ge=1, le=99)
    order_gain_share: float = setting(
        0.9,
        "share",
        "Small steps are merged while they keep this much of their expected gain. 1 keeps all.",
        ge=0,
        le=1,
    )
    price_step: float = setting(0.01, "per MWh", "Limit prices are whole multiples of this.", ge=0.0001)
    buy_and_sell_in_a_period: bool = setting(False, "", "True lets one period have orders on both sides.")
    fill_share_at_limit: float = setting(
        1.0, "share", "How much is assumed filled of a sale at the floor, or of a purchase at the cap.", ge=0, le=1
    )
    fill_share_at_tie: float = setting(
        1.0, "share", "The same for any other order whose limit is just the clearing price.", ge=0, le=1
    )
    imbalance_rule: str = setting("ukraine", "", "`ukraine`, `up-down`, `single` or `published`.")
    imbalance_margin: float = setting(
        0.05,
        "share",
        "The share by which the `ukraine` rule lowers the surplus price and raises the deficit price.",
        ge=0,
        lt=1,
    )
    imbalance_lag_days: int = setting(20, "days", "How long after a day its imbalance prices come.", ge=0, le=366)
    intraday_opens: Clock = setting(
        time(15), "", "When intraday trading opens, on the day before. Advice waits for `results_time` too."
    )
    intraday_gate_minutes: int = setting(60, "min", "How long before a period intraday trading ends.", ge=0, le=480)
    intraday_spread_per_mwh: float = setting(
        150.0, "per MWh", "What each MWh traded intraday is assumed to lose against the published price.", ge=0
    )
    fee_per_mwh: float = setting(0.0, "per MWh", "The market's fee on every MWh bought or sold.", ge=0)
    network_tariff_per_mwh: float = setting(0.0, "per MWh", "The network tariff.", ge=0)
    network_tariff_basis: Literal["import", "throughput", "monthly-net"] = setting(
        "import",
        "",
        "What the tariff is paid on: `import`, `throughput` (both ways) or `monthly-net` (their difference).",
    )
    network_tariff_sell_per_mwh: float | None = setting(
        None, "per MWh", "A separate tariff on energy given out. Unset: the same under `throughput`, else none.", ge=0
    )
    network_tariff_by_hour: HourlyRates | None = setting(
        None, "per MWh", "24 amounts, the first for 00:00, that are added to `network_tariff_per_mwh` in their hours."
    )
    time_of_use_prices: tuple[float, ...] | None = setting(
        None, "per MWh", "A consumer's fixed prices for the 24 local hours, in place of `dam_price`."
    )
    monthly_fee: float = setting(0.0, "money", "A fixed fee for each month, spread evenly over its days.", ge=0)
    peak_charge_per_mw: float = setting(
        0.0, "per MW", "A consumer's charge on each month's highest import, as the mean of a period.", ge=0
    )
    revenue_levy_share: float = setting(
        0.0, "share", "A levy on all money that comes in, such as an excise. It lowers the net.", ge=0, lt=1
    )
    vat_share: float = setting(0.0, "share", "The VAT that a month's account adds. No net includes it.", ge=0, lt=1)
    rates: DatedRates = setting(
        (), "", f"Rates that change on a day. An entry may give {', '.join(f'`{key}`' for key in DATED_KEYS)}."
    )

    @model_validator(mode="after")
    def _is_a_market(self) -> Self:
        if not self.forecast_time <= self.gate_closure < self.results_time:
            raise ValueError(Note("forecast_time, gate_closure and results_time must come in that order"))
        if self.time_of_use_prices is not None and (len(self.time_of_use_prices) != 24 or self.role != "consumer"):
            raise ValueError(Note("time_of_use_prices is for a consumer, and takes 24 prices, the first for 00:00"))
        for rates in self.all_rates:
            if self.network_tariff_basis == "monthly-net" and rates.network_tariff_sell_per_mwh is not None:
                raise ValueError(Note("the monthly-net basis has one rate; remove network_tariff_sell_per_mwh"))
            if self.network_tariff_basis == "monthly-net" and rates.network_tariff_by_hour is not None:
                raise ValueError(Note("the monthly-net basis has one rate; remove network_tariff_by_hour"))
            if rates.peak_charge_per_mw and self.role != "consumer":
                raise ValueError(Note("peak_charge_per_mw is for a consumer"))
            if rates.time_of_use_prices and self.time_of_use_prices is None:
                raise ValueError(Note("time_of_use_prices can change on a day only if [market] itself gives them"))
        return self

    def on(self, day: date) -> Self:
        """The market with the rates of that delivery day. It can still be asked for any other day."""
        if not self.rates:
            return self
        rates = self.rates
        if rates[0].from_day > date.min:
            # Keep the base rates as a first entry, since the copy's own keys are about to be replaced.
            base = Rates.model_construct(from_day=date.min, **{key: getattr(self, key) for key in DATED_KEYS})
            rates = (base, *rates)
        in_force = {key: value for entry in rates if entry.from_day <= day for key, value in entry.given.items()}
        return self.model_copy(update={**in_force, "rates": rates})

    def throughout(self, key: str, value: float) -> Self:
        """The market with one rate at this value on every day."""
        rates = tuple(entry.model_copy(update={key: value}) for entry in self.rates)
        return self.model_copy(update={key: value, "rates": rates})

    def changes(self, key: str) -> bool:
        """Whether some entry of `rates` gives this key."""
        return any(getattr(entry, key) is not None for entry in self.rates if entry.from_day > date.min)

    @property
    def all_rates(self) -> "list[Market | Rates]":
        """Every table that gives a rate: this one, and each dated entry."""
        return [self, *self.rates]

    @property
    def charges_peak(self) -> bool:
        """Whether the site pays for its peak demand on some day."""
        return self.role == "consumer" and any(rates.peak_charge_per_mw for rates in self.all_rates)

    @property
    def has_hourly_tariff(self) -> bool:
        """Whether the network tariff differs by the hour on some day."""
        return any(rates.network_tariff_by_hour for rates in self.all_rates)

    @property
    def tariff_out_per_mwh(self) -> float:
        """The tariff on energy given out, under the `import` and `throughput` bases."""
        if self.network_tariff_sell_per_mwh is not None:
            return self.network_tariff_sell_per_mwh
        return self.network_tariff_per_mwh if self.network_tariff_basis == "throughput" else 0.0

    @property
    def tariff_at_battery(self) -> bool:
        """Whether the tariff is metered at the battery. At a plant's grid meter, these bases would tax the PV too."""
        return self.role != "consumer" and self.network_tariff_basis != "import"

    @property
    def trading_fee_per_mwh(self) -> float:
        """The fee that this site pays. A consumer buys from a supplier, not on the exchange."""
        return 0.0 if self.role == "consumer" else self.fee_per_mwh


OrderField = Literal[
    "day", "start", "period", "side", "mwh", "mw", "signed_mwh", "sell_mwh", "buy_mwh", "limit_price", "blank"
]


class OrderFiles(Section):
    columns: dict[str, OrderField] | None = setting(
        None, "", "The columns of `orders.xlsx`, as `heading = field`. Unset: those of `orders.csv`.", min_length=1
    )
    sell: str = setting("sell", "", "What the workbook's `side` says for a sale.", min_length=1)
    buy: str = setting("buy", "", "What it says for a purchase.", min_length=1)
    nord_pool_price_limits: tuple[float, float] | None = setting(
        None,
        "per MWh",
        "Nord Pool's lowest and highest price. Unset: −500 and 4,000 in EUR, and otherwise the floor and the cap.",
    )

    @field_validator("nord_pool_price_limits")
    @classmethod
    def _lowest_first(cls, limits: tuple[float, float] | None) -> tuple[float, float] | None:
        if limits and limits[0] >= limits[1]:
            raise ValueError(Note("give the lowest price and then the highest, as in [-500, 4000]"))
        return limits
