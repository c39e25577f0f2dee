"""What the desk calls each column of the input files."""

from sunbid.reports.kit import Language, message

_NAMES = {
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
    "system_load_forecast_mw": message("Forecast of the power system's load"),
    "system_renewables_forecast_mw": message("Forecast of the power system's renewables"),
    "system_generation_forecast_mw": message("Forecast of the power system's generation"),
}


def column_name(lang: Language, column: str) -> str:
    """The column in plain words, followed by its name in files and messages."""
    return f"{lang.say(_NAMES[column])} ({column})" if column in _NAMES else column
