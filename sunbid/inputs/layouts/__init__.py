"""Private: publishers' layouts, told by their content. A new one is a module here and a line below."""

from collections.abc import Callable

from sunbid.inputs.assemble import Part
from sunbid.inputs.layouts import (
    entsoe,
    forecast_solar,
    maket,
    market_operator,
    nord_pool,
    open_meteo,
    plain,
    solaredge,
    solcast,
    ukrenergo,
)
from sunbid.inputs.source import Source
from sunbid.inputs.tables.extract import Profile
from sunbid.inputs.tables.table import DataTable

DOCUMENTS: list[Callable[[Source], list[Part] | None]] = [
    entsoe.read_xml,
    market_operator.read_json,
    market_operator.read_api_reply,
    open_meteo.read_json,
    solaredge.read_json,
    forecast_solar.read_json,
    nord_pool.read_json,
    maket.read,
]
"""Each reads a file that is not a table, or gives None if the file is not its own."""

TABLES: tuple[Callable[[DataTable, Source], Profile | None], ...] = (
    plain.recognise,
    ukrenergo.recognise,
    entsoe.recognise,
    market_operator.recognise,
    solcast.recognise,
    open_meteo.recognise,
)
"""Each says what it knows of a table, or gives None if the table is not its own."""
