"""A simulated plant to try sunbid on."""

from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.common.periods import local_text
from sunbid.site import Site, load_site
from sunbid.site.new import example, new_site
from sunbid.studies.simulate import simulate
from sunbid.system.files import write_whole

_FILES = {
    "meter.csv": ["pv_mwh", "load_mwh"],
    "prices.csv": ["dam_price", "imbalance_price"],
    "weather_forecast.csv": ["ghi_wm2", "temp_c"],
}


def simulated_site(folder: Path, first: date, last: date, role: str = "producer", seed: int = 0) -> Site:
    """Makes a site with simulated data from the first day to the last. It refuses a folder that holds another site."""
    settings = example(role).replace('name = "My ', 'simulated = true\nname = "A simulated ')
    settings += "\n# A simulated bid must not reach the traders' webhook.\n[notify]\non = []\n"
    file = folder / "site.toml"
    if not (file.is_file() and file.read_bytes() == settings.encode()):
        new_site(folder, settings)
    site = load_site(folder)
    frame = simulate(site, first, last, seed=seed)
    frame.index = pd.Index(local_text(pd.DatetimeIndex(frame.index), site.timezone), name="start")
    for name, columns in _FILES.items():
        if held := [column for column in columns if column in frame]:
            write_whole(folder / "inbox" / name, frame[held].to_csv(lineterminator="\n"))
    return site
