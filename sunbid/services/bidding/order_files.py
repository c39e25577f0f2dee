"""A day's priced orders in the layouts that exchanges take."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time

import numpy as np

from sunbid.common.periods import local_text
from sunbid.market.orders import Order
from sunbid.models.forecasts import DayForecast
from sunbid.site import Site
from sunbid.site.market import OrderField

_FIELDS: tuple[OrderField, ...] = ("start", "period", "side", "mwh", "limit_price")

Cell = str | int | float | date | None


def orders_csv(site: Site, forecast: DayForecast, orders: Sequence[Order]) -> str:
    rows = [[row[field] for field in _FIELDS] for row in _fields(site, forecast, orders)]
    return csv_text(site, _FIELDS, rows)


def read_orders_csv(text: str, starts: Sequence[str]) -> tuple[Order, ...] | None:
    """The orders in the text of an `orders.csv` whose periods have these starts, or None if it is not whole."""
    reader = csv.DictReader(text.splitlines())
    try:
        if not text.endswith("\n") or not set(_FIELDS) <= set(reader.fieldnames or ()):
            return None
        rows = [(row["start"], row["side"], float(row["mwh"]), float(row["limit_price"])) for row in reader]
    except (ValueError, TypeError, csv.Error):
        return None
    orders = []
    for start, side, mwh, limit in rows:
        if start not in starts or side not in ("sell", "buy") or not (mwh > 0 and np.isfinite(mwh + limit)):
            return None
        orders.append(Order(starts.index(start), "sell" if side == "sell" else "buy", mwh, limit))
    return tuple(orders)


def orders_workbook(site: Site, forecast: DayForecast, orders: Sequence[Order]) -> bytes:
    """One sheet with the columns of `[order_files]`. The same orders give the same bytes."""
    import xlsxwriter  # Slow to load.

    from sunbid.reports.workbook.sheet import WorkbookSheet

    layout = site.order_files
    content = io.BytesIO()
    columns = layout.columns or {str(field): field for field in _FIELDS}
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_date_format": "dd.mm.yyyy"}) as book:
        book.set_properties({"created": datetime.combine(forecast.day, time())})
        sheet = WorkbookSheet(book, book.add_worksheet("SIMULATED orders" if site.simulated else "Orders"))
        sheet.cells.set_column(0, len(columns) - 1, 22)
        for column, heading in enumerate(columns):
            sheet.put(0, column, heading)
        for number, row in enumerate(_fields(site, forecast, orders), 1):
            row["side"] = layout.sell if row["side"] == "sell" else layout.buy
            for column, field in enumerate(columns.values()):
                sheet.put(number, column, row[field])
    return content.getvalue()


def _fields(site: Site, forecast: DayForecast, orders: Sequence[Order]) -> list[dict[OrderField, Cell]]:
    starts = local_text(forecast.starts, site.timezone)
    return [
        {
            "day": forecast.day,
            "start": starts[order.period],
            "period": order.period + 1,
            "side": order.side,
            "mwh": order.mwh,
            "mw": round(order.mwh * 60 / forecast.minutes, 6),
            "signed_mwh": order.sign * order.mwh,
            "sell_mwh": order.mwh if order.side == "sell" else None,
            "buy_mwh": order.mwh if order.side == "buy" else None,
            "limit_price": order.limit_price,
            "blank": None,
        }
        for order in orders
    ]


def csv_text(site: Site, header: Sequence[Cell], rows: Iterable[Sequence[Cell]]) -> str:
    def shown(cell: Cell) -> Cell:
        return np.format_float_positional(round(cell, 6) + 0.0, trim="0") if isinstance(cell, float) else cell

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if site.simulated:
        header = [*header, "simulated"]
        rows = ([*row, True] for row in rows)
    writer.writerow(map(shown, header))
    writer.writerows(map(shown, row) for row in rows)
    return text.getvalue()
