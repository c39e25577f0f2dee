"""Solcast's JSON and CSV: means over the period that ends at `period_end`."""

from sunbid.common.notes import Note
from sunbid.inputs.faults import NoSeriesError, hint
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.text import words

_OUTPUT_UNITS = {"pvestimate": "kW", "pvpowerrooftop": "kW", "pvpoweradvanced": "MW"}
_WEATHER = {
    "ghi": "ghi_wm2",
    "dhi": "diffuse_wm2",
    "ebh": "direct_wm2",
    "airtemp": "temp_c",
    "relativehumidity": "humidity_pct",
    "windspeed10m": "wind_ms",
    "surfacepressure": "pressure_hpa",
}


def recognise(table: DataTable, source: Source) -> Profile | None:
    names = [words(header).replace(" ", "") for header in table.headers]
    output = "pv_mwh" if "pv_mwh" in source.hints.as_ else "pv_forecast_mwh"
    columns = _WEATHER | dict.fromkeys(_OUTPUT_UNITS, output)
    if output == "pv_forecast_mwh":
        columns |= {f"{name}{level}": f"pv_p{level}_mwh" for name in _OUTPUT_UNITS for level in (10, 90)}
    meanings = {index: columns[name] for index, name in enumerate(names) if name in columns}
    if not meanings or not ({"periodend", "period"} <= set(names) or set(names) & set(_OUTPUT_UNITS)):
        return None
    if "estimated actuals" in words(table.sheet.name) and not source.hints.as_:
        # Read as a forecast they would show a backtest the future, and they are no meter's readings either.
        raise NoSeriesError(
            Note("{place}: it holds Solcast's estimates of the past, and no forecast.", {"place": table.sheet.place}),
            hint("as", "pv_mwh"),
            shell_advice="To use them all the same, give",
        )
    # The unit of each band is that of its median: `pv_estimate10` may be named in a hint.
    units = {index: _OUTPUT_UNITS.get(name.rstrip("0123456789"), "") for index, name in enumerate(names)}
    return Profile("solcast", meanings, units)
