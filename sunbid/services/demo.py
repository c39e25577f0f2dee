"""A simulated plant and a simulated company to try sunbid on."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.common.periods import local_text
from sunbid.site import Site, load_site
from sunbid.site.load import COMPANY_FILE
from sunbid.site.new import example, new_site
from sunbid.studies.simulate import simulate
from sunbid.system.files import write_whole

_PRICES = "prices.csv"
_FILES = {
    "meter.csv": ["pv_mwh", "load_mwh"],
    _PRICES: ["dam_price", "imbalance_price"],
    "weather_forecast.csv": ["ghi_wm2", "temp_c"],
}
_COMPANY = """name = "A simulated company"
simulated = true
members = {members}

# A simulated bid must not reach the traders' webhook.
[notify]
on = []
"""
PLANT = "[pv]\ncapacity_mw = 9.5\nlatitude = 48.0\nlongitude = 31.5\n"
BATTERY = "[battery]\npower_mw = 2.0\nenergy_mwh = 4.0\ncharge_efficiency = 0.94\ndischarge_efficiency = 0.94\n"
_MEMBERS = {"east": f"{PLANT}\n{BATTERY}", "west": PLANT, "store": BATTERY}


def simulated_site(folder: Path, first: date, last: date, role: str = "producer", seed: int = 0) -> Site:
    """Makes a site with simulated data from the first day to the last. It refuses a folder that holds another site."""
    settings = example(role).replace('name = "My ', 'simulated = true\nname = "A simulated ')
    settings += "\n# A simulated bid must not reach the traders' webhook.\n[notify]\non = []\n"
    file = folder / "site.toml"
    if not (file.is_file() and file.read_bytes() == settings.encode()):
        new_site(folder, settings)
    site = load_site(folder)
    _write_inbox(site, simulate(site, first, last, seed=seed), list(_FILES))
    return site


def simulated_company(folder: Path, first: date, last: date, members: Mapping[str, str] = _MEMBERS) -> Site:
    """Makes a company with simulated data from the first day to the last. It refuses a folder that holds another.

    `members` has the tables of each member's `site.toml`. Each plant has weather of its own.
    """
    files = {folder / COMPANY_FILE: _COMPANY.format(members=json.dumps(list(members)))}
    files |= {folder / key / "site.toml": f'name = "{key.title()}"\n\n{tables}' for key, tables in members.items()}
    for file, settings in files.items():
        if file.exists() and file.read_bytes() != settings.encode():
            raise SettingsError(f"{file}: this holds other settings, so it is left as it is. Name another folder.")
    for file, settings in files.items():
        write_whole(file, settings)
    company = load_site(folder)
    _write_inbox(company, simulate(company, first, last), [_PRICES])
    for seed, member in enumerate(company.members.values()):
        _write_inbox(member, simulate(member, first, last, seed=seed), [name for name in _FILES if name != _PRICES])
    return company


def _write_inbox(site: Site, frame: pd.DataFrame, names: Sequence[str]) -> None:
    frame.index = pd.Index(local_text(pd.DatetimeIndex(frame.index), site.timezone), name="start")
    for name in names:
        if held := [column for column in _FILES[name] if column in frame]:
            write_whole(site.folder / "inbox" / name, frame[held].to_csv(lineterminator="\n"))
