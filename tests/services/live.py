"""A site folder that is handed its data as a live site would be."""

import json
import sqlite3
from contextlib import closing
from datetime import date, datetime, time

import pandas as pd

from sunbid.common.periods import DAY, day_periods, local_moment, local_text
from sunbid.services.data.history import load_history
from sunbid.site import load_site
from sunbid.site.history import published_at
from tests import steps
from tests.helpers import make_site
from tests.simulated import frame_for

D1 = date(2025, 5, 14)
D2, D3, D4 = (D1 + n * DAY for n in (1, 2, 3))
ZONE = "Europe/Kyiv"


def at(day, clock):
    return local_moment(day, time.fromisoformat(clock), ZONE).to_pydatetime()


def eve(day, clock="11:00"):
    return at(day - DAY, clock)


def toml_text(table, name=""):
    def value(item):
        return item.isoformat() if isinstance(item, datetime) else json.dumps(item)

    lines, below = [], []
    for key, item in table.items():
        if isinstance(item, dict):
            below += [f"[{name}{key}]", toml_text(item, f"{name}{key}.")]
        elif isinstance(item, list | tuple) and item and isinstance(item[0], dict):
            below += [text for entry in item for text in (f"[[{key}]]", toml_text(entry))]
        else:
            lines.append(f"{key} = {value(item)}")
    return "\n".join([*lines, *below, ""])


class Live:
    """With no `frame`, a simulated site with so short a history that no learner is trained."""

    def __init__(self, folder, role="producer", minutes=60, frame=None, **settings):
        self.folder, self.role, self.minutes, self.handed = folder, role, minutes, None
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        if frame is None:
            frame = frame_for(role, D1 - 6 * DAY, D1 + 20 * DAY, minutes)
            self.set(**settings)
        self.frame = frame

    def set(self, **settings):
        table = make_site(self.role, **settings).model_dump(exclude_unset=True, by_alias=True)
        (self.folder / "site.toml").write_text(toml_text(table), "utf-8")

    @property
    def site(self):
        return load_site(self.folder)

    def drop(self, name, frame):
        path = self.folder / "inbox" / name
        table = frame.dropna(how="all").dropna(axis="columns", how="all")
        table.set_axis(local_text(table.index, ZONE)).to_csv(path, index_label="start")
        return path

    def hand_over(self, now, without=()):
        """Drops a file with what has been published since the last one."""
        site, news = self.site, self.frame.drop(columns=list(without))
        for column in news:
            out = published_at(site, column, news.index, self.minutes)
            news[column] = news[column].where((out <= now) & (out > self.handed if self.handed else True))
        self.handed = now
        if news.notna().any(axis=None):
            self.drop(f"{now:%Y%m%d-%H%M}.csv", news)

    def catch_up(self, now, without=()):
        self.hand_over(now, without)
        steps.import_inbox(self.site, now)
        return steps.settle_due(self.site, now)

    def run(self, day, clock="11:00", without=(), **options):
        settled = self.catch_up(eve(day, clock), without)
        return steps.plan(self.site, eve(day, clock), day, notes=settled.notes, **options)

    def starts(self, day):
        return day_periods(day, ZONE, self.minutes)

    def part(self, day, *columns):
        return self.frame.loc[self.starts(day), list(columns)]

    def bid_file(self, day):
        return self.folder / "out" / str(day) / "bid.csv"

    def bid(self, day):
        return pd.read_csv(self.bid_file(day))["bid_mwh"].to_numpy()

    def known(self, column, day, moment=None):
        """What is on the record, before screening."""
        history = load_history(self.site)[0].raw
        return (history.as_of(moment) if moment else history.hindsight()).values(column, self.starts(day))

    def query(self, sql, *values):
        with closing(sqlite3.connect(self.folder / "sunbid.db")) as store, store:
            return store.execute(sql, values).fetchall()

    def settled(self, day):
        """The stored document of the daily choice."""
        rows = self.query("SELECT strategies FROM settlements WHERE day = ? ORDER BY id", str(day))
        return json.loads(rows[-1][0])["daily-choice"]


def texts(result):
    return " ".join(str(note) for note in result.notes)
