from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.periods import days_between, span_periods
from sunbid.models.accuracy import accuracy, coverage_pct
from sunbid.models.fitting import no_cache
from sunbid.models.pv.sun import daylight
from sunbid.site import load_site
from sunbid.site.history import History
from tests.helpers import SHARED, needs_shared
from tests.models.pv.plants import said, walk


@needs_shared
def test_accuracy_and_coverage_on_the_real_plant():
    folder, first, last = SHARED / "cases" / "plant", date(2025, 1, 1), date(2025, 6, 12)
    site = load_site(folder)
    files = [pd.read_csv(folder / "inbox" / name, index_col="start") for name in ("meter.csv", "weather_forecast.csv")]
    frame = pd.concat(files, axis=1)
    history = History.from_frame(site, frame.set_axis(pd.to_datetime(frame.index, utc=True)))
    forecasts = walk(history, days_between(first, last), site, no_cache)

    starts = span_periods(first, last, site.timezone, 60)
    actual, lit = history.hindsight().values("pv_mwh", starts), daylight(site, starts, 60)
    scores = accuracy(np.hstack([f.point for f in forecasts]), actual, 9.5, 60)
    assert scores.nmae_pct <= 3.7 and scores.nrmse_pct <= 8.8
    assert 75 <= coverage_pct(np.hstack([f.quantiles for f in forecasts])[:, lit], actual[lit]) <= 85
    assert "left out of training" in said(forecasts[0])
