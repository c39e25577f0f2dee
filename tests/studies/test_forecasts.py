"""`sunbid forecast` and `sunbid.forecast`."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sunbid
from sunbid.common.periods import local_text
from sunbid.models.forecasters import Forecasters
from sunbid.services.data.history import load_history
from tests.helpers import ROOT
from tests.reports.pages import browser, check_page  # noqa: F401
from tests.simulated import frame_for

SETTINGS = (ROOT / "data" / "example-site" / "site.toml").read_text(encoding="utf-8")
FIRST, LAST = "2025-04-08", "2025-04-10"


def site_with(folder, frame, settings=SETTINGS):
    (folder / "inbox").mkdir(parents=True)
    (folder / "site.toml").write_text(settings, encoding="utf-8")
    frame.set_axis(local_text(frame.index, "Europe/Kyiv")).to_csv(folder / "inbox" / "data.csv", index_label="start")
    return folder


def everything(minutes=60):
    return frame_for(minutes=minutes).assign(load_mwh=frame_for("consumer", minutes=minutes).load_mwh)


def test_the_forecasts_are_those_that_a_plan_uses(tmp_path):
    site, day = sunbid.load_site(site_with(tmp_path, everything())), date.fromisoformat(LAST)
    periods = sunbid.forecast(site, FIRST, LAST).periods.iloc[-24:]
    planned = Forecasters(site).forecast(load_history(site)[0].as_of(site.gate_closure(day)), day)
    assert periods.start.tolist() == planned.starts.tolist()
    assert periods.pv_forecast_mwh.tolist() == planned.pv.point.tolist()
    assert approx(planned.pv.quantiles) == periods.filter(like="pv_p").to_numpy().T
    assert periods.dam_forecast.tolist() == planned.prices.dam.tolist()
    assert periods.load_forecast_mwh.to_numpy() == approx(planned.load.point[:24] - planned.loss_mwh)


@pytest.mark.parametrize(
    ("columns", "key", "forecast"),
    [
        (["pv_mwh", "ghi_wm2"], "pv_forecast", "pv_forecast_mwh"),
        (["dam_price"], "price_forecast", "dam_forecast"),
        (["load_mwh"], "load_forecast", "load_forecast_mwh"),
    ],
)
def test_one_kind_of_data_is_enough(cli, tmp_path, columns, key, forecast):
    site = site_with(tmp_path / "site", everything()[columns])
    ran = cli("forecast", site, "--from", FIRST, "--to", LAST, "--out", tmp_path)
    assert ran.code == 0 and "(simulated data)" in ran.out
    summary, table = json.loads((tmp_path / "summary.json").read_text()), pd.read_csv(tmp_path / "forecasts.csv")
    assert [name for name in summary if name.endswith("_forecast") and summary[name]] == [key]
    assert summary[key]["periods"] == table[forecast].count() == 72
    assert table.start[0] == "2025-04-08T00:00+03:00" and table.simulated.all()


def test_the_scores_follow_from_the_table_at_all_levels_in_quarter_hours(cli, tmp_path):
    site = site_with(tmp_path / "site", everything(15)[["pv_mwh", "ghi_wm2", "dam_price"]])
    flags = "--from", FIRST, "--to", LAST, "--out", tmp_path, "--levels", "all", "--json"
    scores, table = cli("forecast", site, *flags).json["pv_forecast"], pd.read_csv(tmp_path / "forecasts.csv")
    quantiles, levels = table[[f"pv_p{n:02}_mwh" for n in range(1, 100)]].to_numpy(), np.arange(1, 100) / 100
    assert (np.diff(quantiles) >= 0).all() and (quantiles[48, :5] < quantiles[48, 1:6]).all()
    excess, errors = table[["pv_mwh"]].to_numpy() - quantiles, 4 * (table.pv_forecast_mwh - table.pv_mwh)
    assert scores["pinball_pct"] == approx(400 * np.maximum(levels * excess, (levels - 1) * excess).mean() / 9.5, 1e-4)
    assert scores["nmae_pct"] == approx(100 * errors.abs().mean() / 9.5, 1e-4)
    assert scores["mbe_mw"] == approx(errors.mean(), abs=1e-5)
    assert scores["nmae_pct_low"] is None


def test_four_weeks_give_intervals_and_a_page(cli, tmp_path, browser):  # noqa: F811
    site = site_with(tmp_path / "site", everything()[["dam_price"]])
    flags = "--from", "2025-04-01", "--to", "2025-04-24", "--out", tmp_path, "--lang", "uk", "--json"
    summary = cli("forecast", site, *flags).json
    scores = summary["price_forecast"]
    assert scores["periods"] == 23 * 24
    assert scores["mae_per_mwh_low"] < scores["mae_per_mwh"] < scores["mae_per_mwh_high"]
    yesterday = scores["benchmarks"]["yesterday"]
    assert yesterday["excess"] == approx(yesterday["mae_per_mwh"] - scores["mae_per_mwh"])
    assert [note["days"] for note in summary["notes"] if "no price forecast" in note["text"]] == [["2025-04-01"]]
    seen = check_page(browser, tmp_path / "report.html")
    assert "Середня похибка прогнозу ціни" in seen.figures and len(seen.charts) == 2


def test_weather_alone_gives_forecasts_with_no_scores(cli, tmp_path):
    site = site_with(tmp_path / "site", everything()[["ghi_wm2"]])
    ran = cli("forecast", site, "--from", FIRST, "--to", FIRST, "--out", tmp_path)
    assert "no readings to score" in ran.out and "no readings to score" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "forecasts.csv").pv_forecast_mwh.sum() > 0


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        (["dam_price"], {"--levels": "0.025"}, "--levels: '0.025' is not a level"),
        (["dam_price"], {"--levels": "0.5,nan"}, "--levels: 'nan' is not a level"),
        (["dam_price"], {"--to": "2025-04-01"}, "is before the first"),
        (["dam_price"], {"--to": "2026-04-01"}, "2026-04-01 is outside the data: dam_price runs from 2025-04-01"),
        (["temp_c"], {}, "there is nothing to forecast"),
    ],
)
def test_a_request_that_cannot_be_met_gets_one_message(cli, tmp_path, columns, changes, message):
    flags = {"--from": FIRST, "--to": LAST, "--out": tmp_path / "out"} | changes
    ran = cli(
        "forecast", site_with(tmp_path, everything()[columns]), *(part for flag in flags.items() for part in flag)
    )
    assert ran.code == 2 and message in ran.err
    assert not (tmp_path / "out").exists()
