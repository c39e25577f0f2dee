"""How fast the desk answers over HTTP, on a simulated site with two years of 15-minute data.

python benchmarks/desk.py [FOLDER]     A folder keeps the site for the next run.

The inbox has a meter file for each day. The last five days are really planned and settled. For the earlier ones, the
rows of one real day are copied: its plan, its settlement, and a set-point and an import for every period.
"""

import gc
import os
import shutil
import socket
import sqlite3
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import closing
from datetime import date, datetime, timedelta
from datetime import time as clock
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import uvicorn

from sunbid.common.periods import DAY, day_periods, days_between, local_moment, local_text
from sunbid.flows.daily import plan_now
from sunbid.site import load_site
from sunbid.site.new import example, new_site
from sunbid.studies.simulate import simulate
from sunbid.web.accounts import Accounts
from sunbid.web.app import make_app
from sunbid.web.desk import Desk
from sunbid.web.sites import Sites

TODAY = date(2025, 9, 29)
FIRST = TODAY - 730 * DAY
LIVE = TODAY - 5 * DAY
ZONE = "Europe/Kyiv"
PAGES = ["", f"/days/{TODAY - DAY}", f"/days/{TODAY + DAY}", "/change", "/fills", "/data", "/money", "/settings"]
PAGES += ["/position", f"/position?day={TODAY + DAY}"]


def at(day: date, hour: int, minute: int = 0) -> datetime:
    return local_moment(day, clock(hour, minute), ZONE).to_pydatetime()


def build(folder: Path) -> None:
    new_site(folder, example("producer").replace('name = "My ', 'simulated = true\nname = "A simulated '))
    site = load_site(folder)
    frame = simulate(site, FIRST, TODAY + DAY, 15)
    frame["pv_mwh"].loc[at(TODAY, 0) :].to_pickle(folder / "today.pickle")
    days = pd.DatetimeIndex(frame.index).tz_convert(ZONE).date
    frame.index = pd.Index(local_text(pd.DatetimeIndex(frame.index), ZONE), name="start")
    frame.drop(columns="pv_mwh").to_csv(folder / "inbox" / "prices_and_weather.csv")
    for day, rows in frame["pv_mwh"][days < TODAY].groupby(days[days < TODAY]):
        rows.to_csv(folder / "inbox" / f"meter_{day}.csv")
    time.sleep(2)  # A file that has only just changed is always read again.
    for day in days_between(LIVE, TODAY + DAY):
        print(f"Planning {day}", file=sys.stderr)
        plan_now(site, at(day - DAY, 10), day)
    copy_back(folder / "sunbid.db")


def copy_back(file: Path) -> None:
    with closing(sqlite3.connect(file)) as store, store:
        store.row_factory = sqlite3.Row

        def copy(table: str, row: sqlite3.Row, **other: object) -> int | None:
            values = {name: value for name, value in dict(row).items() if name != "id"} | other
            marks = ", ".join("?" * len(values))
            return store.execute(
                f"INSERT INTO {table} ({', '.join(values)}) VALUES ({marks})", [*values.values()]
            ).lastrowid

        plan, settlement, imported = (
            store.execute(f"SELECT * FROM {table} ORDER BY id").fetchone()
            for table in ("plans", "settlements", "imports")
        )
        arrays = store.execute("SELECT * FROM forecast_arrays WHERE plan_id = ?", (plan["id"],)).fetchall()
        for day in days_between(FIRST, LIVE - DAY):
            plan_id = copy("plans", plan, day=str(day))
            copy("settlements", settlement, day=str(day), plan_id=plan_id)
            for array in arrays:
                copy("forecast_arrays", array, plan_id=plan_id)
            for start in day_periods(day, ZONE, 15).as_unit("s").asi8.tolist():
                copy("imports", imported, source=f"posted {day}", sha256=str(start), notes="[]")
                store.execute(
                    "INSERT INTO control_steps (plan_id, start, made_at, opening_mwh, opening_from, flow_mwh, "
                    "stored_mwh, curtailed_mwh, export_mwh, trades, notes) "
                    "VALUES (?, ?, ?, 0, 'estimated', 0, 0, 0, 0, ?, '[]')",
                    (plan_id, start, start, str([0.0] * len(day_periods(day, ZONE, 15)))),
                )


def measure(folder: Path) -> None:
    took: dict[str, list[tuple[float, float]]] = defaultdict(list)
    pv = pd.read_pickle(folder / "today.pickle")
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        closing(Accounts(folder / "desk.db")) as accounts,
        closing(Desk(Sites([folder]), accounts, at(TODAY, 10, 30))) as desk,
    ):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(uvicorn.Config(make_app(desk, "benchmark"), log_level="warning"))
        gc.freeze()  # As the command does.
        serving = threading.Thread(target=server.run, args=([listener],), daemon=True)
        serving.start()
        url, headers = f"http://127.0.0.1:{listener.getsockname()[1]}", {"Authorization": "Bearer benchmark"}
        client = httpx.Client(base_url=url, headers=headers, timeout=600, trust_env=False)
        api = f"/api/v1/sites/{folder.name}"

        def ask(name: str, method: str, path: str, **options: object) -> httpx.Response:
            began, cpu = time.perf_counter(), time.process_time()
            reply = client.request(method, path, **options).raise_for_status()
            took[name].append((time.perf_counter() - began, time.process_time() - cpu))
            return reply

        for _ in range(40):
            ask("Set-point shown again and again, on no readings", "GET", f"{api}/setpoint")
        for period, start in enumerate(day_periods(TODAY, ZONE, 15).to_pydatetime()):
            desk.replayed = start + timedelta(seconds=5)
            if period:
                reading = {"start": (start - timedelta(minutes=15)).isoformat(), "pv_mwh": pv.iloc[period - 1]}
                ask("Readings posted", "POST", f"{api}/readings", json={"readings": [reading]})
            ask("Set-point shown, with the charge", "GET", f"{api}/setpoint", params={"soc": 0.5})
            ask("Set-point given, the charge estimated all day", "POST", f"{api}/setpoint")
        for _ in range(10):
            for page in PAGES:
                ask(f"Page /sites/SITE{page}", "GET", f"/sites/{folder.name}{page}")
        client.close()
        server.should_exit = True
        serving.join()
    print(f"{'ms':52} {'wall p50':>9} {'p95':>6} {'first':>6} {'CPU p50':>9} {'p95':>6}")
    for name, times in took.items():
        (wall_50, cpu_50), (wall_95, cpu_95) = 1000 * np.percentile(times, [50, 95], axis=0)
        print(f"{name:52} {wall_50:9.0f} {wall_95:6.0f} {1000 * times[0][0]:6.0f} {cpu_50:9.0f} {cpu_95:6.0f}")
    load = f"{os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else "unknown"
    megabytes = (folder / "sunbid.db").stat().st_size / 1e6
    print(
        f"Simulated data. Store: {megabytes:.0f} MB. Load: {load} on {os.cpu_count()} cores. CPU includes the client."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch) / "plant"
        kept = folder.with_name("as-built.db")
        if not kept.exists():
            build(folder)
            shutil.copyfile(folder / "sunbid.db", kept)
        shutil.copyfile(kept, folder / "sunbid.db")
        measure(folder)


if __name__ == "__main__":
    main()
