"""The bid and the schedule on disk. They hold only times and numbers, and need nothing of the reports."""

import csv
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, day_periods, local_text
from sunbid.common.translatable import linked, path_called
from sunbid.engine.clear import planned_delivery
from sunbid.engine.plan import Plan
from sunbid.market.orders import Order
from sunbid.reports.csv_text import csv_text
from sunbid.services.bidding.nord_pool import nord_pool_csv, nord_pool_notes
from sunbid.services.bidding.order_files import orders_csv, orders_workbook, read_orders_csv
from sunbid.services.books.plan_record import to_orders
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.plans import first_unwritten_day, mark_written, plan_body, plan_versions
from sunbid.strategies.registry import DAILY_CHOICE
from sunbid.system.files import write_whole

_ORDERS = "orders.csv"
_WORKBOOK = "orders.xlsx"
_NORD_POOL = "orders-nord-pool.csv"


class OutputError(StoreError):
    """A file in `out` cannot be written. The store is not at fault."""


def day_folder(site: Site, day: date) -> Path:
    return site.folder / "out" / str(day)


def version_folder(site: Site, day: date, version: int) -> Path:
    """Where a version's files wait while another one counts."""
    return day_folder(site, day) / f"version-{version}"


def bids(site: Site) -> bool:
    """Whether the site bids on the exchange. A consumer does not."""
    return site.market.role != "consumer"


def main_file(site: Site, day: date) -> Path:
    """The file that must be there by gate closure."""
    return day_folder(site, day) / ("bid.csv" if bids(site) else "schedule.csv")


def orders_file(site: Site, day: date) -> Path:
    return day_folder(site, day) / _ORDERS


def plan_files(site: Site, plan: Plan) -> dict[str, Callable[[], str | bytes]]:
    """The names of a plan's files, the one to submit first, each with what makes its content."""
    files: dict[str, Callable[[], str | bytes]] = {}
    if plan.orders is not None:
        layouts: dict[str, Callable[..., str | bytes]] = {
            _ORDERS: orders_csv,
            _WORKBOOK: orders_workbook,
            _NORD_POOL: nord_pool_csv,
        }
        files = {name: partial(make, site, plan.forecast, plan.orders) for name, make in layouts.items()}
    if bids(site):
        files["bid.csv"] = partial(_csv, site, plan.forecast.starts, {"bid_mwh": plan.bid_mwh})
    return files | {"schedule.csv": partial(_schedule, site, plan)}


def write_main(site: Site, plan: Plan) -> Path:
    """Writes the bid and its orders. Where `out` cannot be written, spare copies go into the site's folder."""
    day, forecast = plan.forecast.day, plan.forecast
    main = main_file(site, day)
    # The bid comes last, so that whoever sees a new one finds its orders too.
    texts = {} if plan.orders is None else {orders_file(site, day): orders_csv(site, forecast, plan.orders)}
    texts[main] = _csv(site, forecast.starts, {"bid_mwh": plan.bid_mwh}) if bids(site) else _schedule(site, plan)
    spares = {path: site.folder / f"{path.stem}-{day}.csv" for path in texts}
    try:
        if plan.orders is None:
            _remove_orders(site, day, _ORDERS)
        for path, text in texts.items():
            _write(path, text)
    except StoreError as error:
        try:
            written = [write_whole(spares[path], text) for path, text in texts.items()]
        except StoreError:
            raise _not_written(error) from error
        files = linked(Note("{one} and {other}"), (path_called(path, path.name) for path in written))
        note = Note("{cause} It is in {files} instead. Mend the folder, and run again.")
        raise OutputError(replace(note, values={"cause": str(error), "files": files})) from error
    for spare in spares.values():
        with suppress(OSError):
            spare.unlink()
    return main


def _not_written(error: StoreError) -> OutputError:
    return OutputError(Note("{cause} Mend that, and run again.", {"cause": str(error)}))


def write_aside(site: Site, plan: Plan, version: int) -> Path:
    """Writes all files of a version that does not count into its own folder, and gives that folder."""
    folder = version_folder(site, plan.forecast.day, version)
    try:
        for name, content in plan_files(site, plan).items():
            _write(folder / name, content())
    except StoreError as error:
        raise _not_written(error) from error
    return folder


def write_order_layouts(site: Site, plan: Plan) -> list[Note]:
    """Write the orders as a workbook and in Nord Pool's layout, and say where they differ from `orders.csv`.

    A bid without prices leaves neither file behind.
    """
    folder = day_folder(site, plan.forecast.day)
    if plan.orders is None:
        _remove_orders(site, plan.forecast.day, _NORD_POOL, _WORKBOOK)
        return []
    _write(folder / _NORD_POOL, nord_pool_csv(site, plan.forecast, plan.orders))
    _write(folder / _WORKBOOK, orders_workbook(site, plan.forecast, plan.orders))
    return list(nord_pool_notes(site, plan.forecast, plan.orders))


def _remove_orders(site: Site, day: date, *names: str) -> None:
    """An earlier version's orders must not be submitted in place of a bid that has none."""
    for path in (day_folder(site, day) / name for name in names):
        try:
            if path.is_file():
                path.unlink()
        except OSError as error:
            note = Note("{file}: is of an earlier bid, and cannot be removed: {cause}.")
            about: dict[str, str | int | float] = {"file": path_called(path, path.name), "cause": str(error.strerror)}
            raise StoreError(replace(note, values=about)) from error


def write_schedule(site: Site, plan: Plan) -> Path:
    """Writes `schedule.csv`, and for a company `members.csv` beside it."""
    folder = day_folder(site, plan.forecast.day)
    if plan.forecast.members:
        _write(folder / "members.csv", _member_schedules(site, plan))
    return _write(folder / "schedule.csv", _schedule(site, plan))


def bid_on_disk(site: Site, day: date, minutes: int) -> Floats | None:
    """The bid in the day's file, if that is there and whole."""
    try:
        text = (day_folder(site, day) / "bid.csv").read_text("utf-8-sig")
        rows = list(csv.DictReader(text.splitlines()))
        starts = [row["start"] for row in rows]
        bid = np.array([float(row["bid_mwh"]) for row in rows])
    except (OSError, ValueError, KeyError, TypeError, csv.Error):
        return None
    whole = text.endswith("\n") and starts == local_text(day_periods(day, site.timezone, minutes), site.timezone)
    return bid if whole and np.isfinite(bid).all() else None


def orders_on_disk(site: Site, day: date, minutes: int) -> tuple[Order, ...] | None:
    """The orders in the day's file, if that is there and whole."""
    try:
        text = orders_file(site, day).read_text("utf-8-sig")
    except (OSError, ValueError):
        return None
    return read_orders_csv(text, local_text(day_periods(day, site.timezone, minutes), site.timezone))


def files_agree(site: Site, plan: Plan) -> bool:
    """False if a whole file holds another bid or other orders, which may be those that were submitted."""
    day, minutes = plan.forecast.day, plan.forecast.minutes
    bid = bid_on_disk(site, day, minutes)
    orders = orders_on_disk(site, day, minutes)
    return (bid is None or same_bid(bid, plan.bid_mwh)) and orders in (None, plan.orders)


def same_bid(one: Floats | None, other: Floats) -> bool:
    return one is not None and np.allclose(one, other, rtol=0, atol=1e-6)


def confirm_written(store: Store, site: Site) -> None:
    """Mark a plan as written if its bid is on disk. A run that was killed after writing the file has not done so."""
    last_of_each_day = {head.day: head for head in plan_versions(store, first_unwritten_day(store))}
    for head in last_of_each_day.values():
        if not head.written:
            document = plan_body(store, head.id).strategies[DAILY_CHOICE]
            same_orders = orders_on_disk(site, head.day, head.minutes) == to_orders(document)
            if same_orders and same_bid(bid_on_disk(site, head.day, head.minutes), np.array(document["bid_mwh"])):
                mark_written(store, head.id)


def _schedule(site: Site, plan: Plan) -> str:
    forecast = plan.forecast
    delivery = planned_delivery(site, plan)
    has_prices = forecast.prices.model != "none"
    columns = {
        "pv_forecast_mwh": forecast.pv.point,
        "load_forecast_mwh": forecast.load.point[: len(forecast.starts)],
        "dam_forecast": forecast.prices.dam.round(2) if has_prices else forecast.prices.dam * np.nan,
        **({"bid_mwh": plan.bid_mwh} if bids(site) else {}),
        **delivery.schedule.columns,
        "export_mwh": delivery.export_mwh,
    }
    return _csv(site, forecast.starts, columns)


def _member_schedules(site: Site, plan: Plan) -> str:
    starts = local_text(plan.forecast.starts, site.timezone)
    tables = []
    for key, schedule in planned_delivery(site, plan).schedule.members.items():
        columns = {"pv_forecast_mwh": plan.forecast.members[key].pv.point, **schedule.columns}
        tables.append(
            pd.DataFrame({"member": key, "start": starts} | {name: mwh.round(6) + 0.0 for name, mwh in columns.items()})
        )
    table = pd.concat(tables)
    return csv_text(table.assign(simulated=True) if site.simulated else table)


def _csv(site: Site, starts: pd.DatetimeIndex, columns: dict[str, Floats]) -> str:
    table = pd.DataFrame({name: values.round(6) + 0.0 for name, values in columns.items()})
    table.insert(0, "start", local_text(starts, site.timezone))
    table["period"] = np.arange(1, len(starts) + 1)
    if site.simulated:
        table["simulated"] = True
    return table.to_csv(index=False, lineterminator="\n", float_format=partial(np.format_float_positional, trim="0"))


def _write(path: Path, content: str | bytes) -> Path:
    """Write a file unless it has this content already, so that a program that watches it sees no needless change."""
    with suppress(OSError):
        if path.read_bytes() == (content.encode() if isinstance(content, str) else content):
            return path
    return write_whole(path, content)
