"""A small simulated company, as settings and data in memory or as a folder."""

from datetime import date
from functools import cache
from pathlib import Path

import tomlkit

from sunbid.common.periods import DAY
from sunbid.engine.green_members import with_green_runs
from sunbid.engine.loop import walk_forward
from sunbid.models.company import MemberForecast, company_forecast
from sunbid.screening.company import CompanyHistory
from sunbid.screening.view import ScreenedHistory
from sunbid.site.history import History
from sunbid.site.load import company_from, member_from
from sunbid.studies.simulate import simulate
from tests.helpers import BATTERY, PV, make_site
from tests.simulated import DAY_ONE, outlook_from

MEMBERS = {
    "east": {"pv": PV, "battery": BATTERY},
    "north": {"pv": PV, "grid": {"export_limit_mw": 6.0}},
    "store": {"battery": BATTERY | {"power_mw": 3.0, "energy_mwh": 6.0}, "grid": {"export_limit_mw": 2.0}},
}
PRICES = ["dam_price", "imbalance_price"]


@cache
def _frame(seed):
    return simulate(make_site(), date(2025, 5, 4), date(2025, 5, 18), seed=seed)


def frames_for(members):
    """The company's prices under the key `""`, and each plant's own weather and meter."""
    frames = {"": _frame(0)[PRICES].copy()}
    for seed, (key, table) in enumerate(members.items()):
        frames[key] = _frame(seed).drop(columns=PRICES if "pv" in table else _frame(seed).columns)
    return frames


def _party(members, changes):
    market = {"lot_mwh": 0.0} | changes.get("market", {})
    return {"name": "Test company", "members": list(members), **changes, "market": market}


def make_company(members=MEMBERS, **changes):
    company, _ = company_from(_party(members, changes), Path("company.toml"))
    sites = {key: member_from({"name": key, **own}, Path(key, "site.toml"), company) for key, own in members.items()}
    return company.with_members(sites)


def write_company(folder, members=MEMBERS, frames=None, **changes):
    tables = {"": _party(members, changes)} | {key: {"name": key.title(), **own} for key, own in members.items()}
    for key, frame in (frames or frames_for(members)).items():
        (folder / key / "inbox").mkdir(parents=True)
        (folder / key / ("site.toml" if key else "company.toml")).write_text(tomlkit.dumps(tables[key]))
        if len(frame.columns):
            frame.to_csv(folder / key / "inbox" / "data.csv", index_label="start")
    return folder


def history_of(company, frames):
    def screened(site, frame):
        return ScreenedHistory(site, History.from_frame(site, frame))

    members = {key: screened(member, frames[key].join(frames[""])) for key, member in company.members.items()}
    return CompanyHistory(screened(company, frames[""]), members)


def forecasts_of(company, frames, count):
    """From `DAY_ONE` on, with no learners."""
    forecasts = []
    for day in (DAY_ONE + number * DAY for number in range(count)):
        own = {key: MemberForecast(outlook_from(site, frames[key], day)) for key, site in company.members.items()}
        forecasts.append(company_forecast(company, outlook_from(company, frames[""], day), own))
    return forecasts


def walked(company, frames, names, count=1):
    """Each strategy's settled days."""
    history = history_of(company, frames)
    days = list(walk_forward(company, history, forecasts_of(company, frames, count), names))
    return {name: with_green_runs(company, history, name, [day[name] for day in days]) for name in names}
