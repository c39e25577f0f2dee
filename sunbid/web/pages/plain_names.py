"""What the desk calls the settings and the columns, which files and commands know by their keys."""

import re

from sunbid.common.columns import COLUMNS, plain_of
from sunbid.common.translatable import Translatable
from sunbid.reports.kit import Language, message

SETTING_NAMES = {
    "name": message("The site's name"),
    "timezone": message("The market's time zone"),
    "currency": message("Currency"),
    "report.language": message("Language of the reports"),
    "report.eur_rate": message("Price of one euro"),
    "pv.capacity_mw": message("PV power, MW"),
    "pv.latitude": message("Latitude, ° north"),
    "pv.longitude": message("Longitude, ° east"),
    "pv.tilt_deg": message("The panels' tilt, °"),
    "pv.azimuth_deg": message("Azimuth, ° (180 is south)"),
    "battery.power_mw": message("The battery's power, MW"),
    "battery.energy_mwh": message("Capacity, MWh"),
    "battery.charge_efficiency": message("Charging efficiency, %"),
    "battery.discharge_efficiency": message("Discharging efficiency, %"),
    "battery.soc_min": message("Lowest charge, %"),
    "battery.soc_max": message("Highest charge, %"),
    "battery.wear_cost_per_mwh": message("Wear for each MWh given out"),
    "battery.max_cycles_per_day": message("Most cycles in a day"),
    "control.mode": message("What the inverter holds"),
    "grid.export_limit_mw": message("Export limit, MW"),
    "grid.import_limit_mw": message("Import limit, MW"),
    "market.role": message("What it is"),
    "market.period_minutes": message("The market's period"),
    "market.forecast_time": message("Tomorrow's weather is known by"),
    "market.gate_closure": message("Gate closure, local time"),
    "market.results_time": message("The market's results come by"),
    "market.imbalance_rule": message("Imbalance rule"),
    "market.orders": message("Kind of orders"),
    "market.lot_mwh": message("Lot, MWh"),
    "market.floor_price": message("Lowest day-ahead price"),
    "market.fee_per_mwh": message("The market's fee for each MWh"),
    "market.monthly_fee": message("The market's fee for each month"),
    "market.network_tariff_per_mwh": message("Network tariff for each MWh"),
    "market.network_tariff_basis": message("The tariff is paid on"),
    "market.network_tariff_sell_per_mwh": message("Network tariff for each MWh given out"),
    "market.peak_charge_per_mw": message("Charge for each MW of the month's peak"),
    "market.intraday_spread_per_mwh": message("Cost of each MWh traded intraday"),
    "market.imbalance_margin": message("Imbalance margin, %"),
    "market.revenue_levy_share": message("Levy on revenue, %"),
    "market.vat_share": message("VAT, %"),
    "market.rates": message("Dated rates"),
    "prices.caps": message("Price caps"),
    "prices.caps.by_hour": message("Cap"),
    "contracts": message("Contracts"),
    "contracts.side": message("Side"),
    "contracts.mw": message("Contracted power, MW"),
    "contracts.price_per_mwh": message("Price for each MWh"),
    "contracts.index_share": message("Share of the day-ahead price that is added, %"),
    "reserves": message("Reserves"),
    "reserves.up_mw": message("Upward reserve, MW"),
    "reserves.down_mw": message("Downward reserve, MW"),
    "reserves.hold_minutes": message("Minutes for which it must last"),
    "reserves.price_per_mw_hour": message("Fee for each MW and hour"),
    "reserves.penalty_factor": message("Penalty, in times the fee"),
    "green_tariff": message("Green tariff"),
    "green_tariff.tolerance_share": message("Deviation that is not charged, %"),
    "from_day": message("First day"),
    "to_day": message("Last day"),
    "hours": message("Hours"),
    "feeds.open_meteo.enabled": message("Fetch weather forecasts from Open-Meteo"),
    "feeds.market_operator.enabled": message("Fetch day-ahead prices from Ukraine's Market Operator"),
    "feeds.market_operator.intraday": message("Fetch its intraday prices too"),
    "feeds.entsoe.enabled": message("Fetch day-ahead prices from ENTSO-E"),
    "feeds.entsoe.area": message("The bidding zone's EIC code"),
    "feeds.national_bank.enabled": message("Fetch the euro's rate from the National Bank"),
}
_COLUMN_NAMES = {
    "pv_mwh": message("PV output"),
    "load_mwh": message("The site's load"),
    "charge_mwh": message("Battery charging"),
    "discharge_mwh": message("Battery discharging"),
    "stored_mwh": message("Energy in the battery"),
    "export_mwh": message("Export at the revenue meter"),
    "import_mwh": message("Import at the revenue meter"),
    "curtailment_order_mwh": message("PV curtailed on the grid operator's order"),
    "reserve_up_mwh": message("Reserve called upward"),
    "reserve_down_mwh": message("Reserve called downward"),
    "sent_forecast_mwh": message("Forecast sent to the Guaranteed Buyer"),
    "group_net_mwh": message("The group's net deviation"),
    "group_curtailed_mwh": message("The group's curtailed energy"),
    "group_surplus_mwh": message("The group's surplus deviations"),
    "group_deficit_mwh": message("The group's deficit deviations"),
    "buyer_imbalance_mwh": message("The Guaranteed Buyer's imbalance"),
    "dam_price": message("Day-ahead price"),
    "idm_price": message("Intraday price"),
    "imbalance_price": message("Imbalance price"),
    "bm_up_price": message("Upward balancing price"),
    "bm_down_price": message("Downward balancing price"),
    "surplus_price": message("Surplus price"),
    "deficit_price": message("Deficit price"),
    "ghi_wm2": message("Irradiance forecast"),
    "direct_wm2": message("Direct irradiance forecast"),
    "diffuse_wm2": message("Diffuse irradiance forecast"),
    "temp_c": message("Temperature forecast"),
    "cloud_pct": message("Cloud cover forecast"),
    "humidity_pct": message("Humidity forecast"),
    "wind_ms": message("Wind speed forecast"),
    "pressure_hpa": message("Air pressure forecast"),
    "pv_forecast_mwh": message("PV forecast"),
    "dam_forecast": message("Day-ahead price forecast"),
    "system_load_forecast_mw": message("Forecast of the power system's load"),
    "system_renewables_forecast_mw": message("Forecast of the power system's renewables"),
    "system_generation_forecast_mw": message("Forecast of the power system's generation"),
}
_TABLE_NAMES = {"pv": message("PV"), "battery": message("Battery"), "market": message("Market")}

_KEY = re.compile(r"(?<![\w./\\'])\[{0,2}([a-z]+(?:\[\d+])?(?:[._][a-z0-9]+(?:\[\d+])?)+)]{0,2}(?![\w/\\]|\.\w)")
"""A word with a dot or an underscore inside, as in `soc_min` or `contracts[2].mw`, that is no part of a path.

One in single quotes is the user's own text, such as a header, and stays as it is.
"""
_TABLE = re.compile(r"(?:\[{1,2}|^(?=[a-z]+(?:\[\d+])?: ))([a-z]+(?:\[\d+])?)]{0,2}")
"""A key of one word: in brackets, as in `[battery]`, or as the place with which a message begins."""


def column_name(lang: Language, column: str) -> str:
    """The column in plain words, followed by its name in files."""
    name = _COLUMN_NAMES.get(plain_of(column))
    return f"{lang.say(name)} ({column})" if name else column


def unit_name(lang: Language, column: str) -> str:
    unit = COLUMNS[column].unit
    return {"per MWh": lang.price_unit, "MWh": lang.say("MWh")}.get(unit, unit)


def setting_name(key: str) -> str | None:
    """The untranslated name of a setting, by its dotted key or else by that key's last part."""
    key = re.sub(r"\[\d+]", "", key)
    last = key.rpartition(".")[2]
    alike = (name for known, name in SETTING_NAMES.items() if known.rpartition(".")[2] == last)
    return SETTING_NAMES.get(key) or SETTING_NAMES.get(f"{key}.enabled") or next(alike, None)


def in_plain_words(lang: Language, text: str) -> str:
    """A message in the reader's language, with the keys of settings and columns replaced by their plain names."""
    if isinstance(text, Translatable):
        sentence = lang.note(text.note)
        # A command's message may go on in small letters after the name of a file, which the desk leaves out.
        text = sentence[0].upper() + sentence[1:] if re.match("[a-z]+ ", text.note.template) else sentence

    def plain(found: re.Match[str]) -> str:
        name = _COLUMN_NAMES.get(found[1]) or _TABLE_NAMES.get(found[1]) or setting_name(found[1])
        return lang.say("“{name}”", name=lang.say(name)) if name else found[0]

    return _TABLE.sub(plain, _KEY.sub(plain, text))
