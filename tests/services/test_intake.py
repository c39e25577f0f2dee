import os
import shutil
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import StoreError
from sunbid.common.periods import DAY, day_periods, local_day
from sunbid.inputs.read import read_file
from sunbid.services import ingest, uploads
from sunbid.services.data import inbox_watch
from sunbid.services.data.history import load_history, stored_history
from sunbid.services.readings import PostedReading, record_readings
from sunbid.store.database import open_store, read_store, transaction
from tests import steps
from tests.services.live import D1, D2, D3, ZONE, Live, at, eve, texts


def take(live, now=None, *files, **options):
    return steps.import_inbox(live.site, now or eve(D1), files, **options)


def meter(live, day, value):
    return pd.DataFrame({"pv_mwh": value + np.arange(len(live.starts(day))) / 1000}, index=live.starts(day))


def first(live, column="pv_mwh", day=D1, moment=None):
    return live.known(column, day, moment)[0]


def test_the_store_gives_the_very_history_that_the_files_gave(live):
    live.drop("all.csv", live.frame)
    live.drop("later.csv", meter(live, live.frame.index[-1].date() + DAY, 1.0))
    from_files, _ = load_history(live.site)
    take(live)
    for path in (live.folder / "inbox").iterdir():
        path.unlink()
    from_store, _ = load_history(live.site)
    for moment in (eve(D1), at(D2, "13:59"), at(D2, "14:00"), at(D1 + 90 * DAY, "00:00")):
        one, other = (history.as_of(moment).frame(COLUMNS, live.frame.index) for history in (from_files, from_store))
        assert one.equals(other)
        assert one.notna().any(axis=None)


def test_importing_a_file_twice_or_under_another_name_changes_nothing(live):
    path = live.drop("meter.csv", meter(live, D1, 1.0))
    assert take(live).files[0].new_values == 24
    live.drop("fix.csv", meter(live, D1, 2.0)[:1])
    take(live)
    before = live.query("SELECT * FROM inputs")
    path.with_name("copy.csv").write_bytes(path.read_bytes())
    copied = take(live, eve(D2))
    assert copied.files == take(live, eve(D3)).files == ()
    assert "copy.csv is a copy of an earlier file" in texts(copied)
    assert live.query("SELECT * FROM inputs") == before


def test_intraday_prices_are_kept_when_their_file_equals_the_day_ahead_one(live):
    live.set(files=[{"pattern": f"{name}.csv", "as": f"{name}_price"} for name in ("dam", "idm")])
    for name in ("dam", "idm"):
        live.drop(f"{name}.csv", live.part(D1, "dam_price").rename(columns={"dam_price": "value"}))
        take(live)
    assert first(live, "idm_price") == first(live, "dam_price") > 0


def test_once_live_a_value_counts_from_its_arrival_and_a_revision_stands_beside_it(live):
    live.run(D1)
    live.drop("meter.csv", meter(live, D1, 1.0))
    take(live, at(D2, "08:00"))
    live.drop("fix.csv", meter(live, D1, 2.0)[:1])
    result = take(live, at(D3, "08:00"))
    assert (result.files[0].new_values, result.files[0].revised_values) == (0, 1)
    assert "fix.csv revises pv_mwh of meter.csv from 2025-05-14 00:00" in texts(result)
    seen = [first(live, moment=moment) for moment in (at(D2, "07:59"), at(D2, "08:00"), at(D3, "08:00"))]
    assert seen == approx([np.nan, 1, 2], nan_ok=True)


def test_a_backfill_is_dated_by_the_table_even_after_a_plain_import(live):
    live.run(D1)
    path = live.drop("meter.csv", meter(live, D1, 1.0))
    take(live, at(D3, "08:00"))
    take(live, at(D3, "09:00"), backfill=True)
    assert np.isnan(first(live, moment=at(D1, "01:00")))
    take(live, at(D3, "09:00"), path, backfill=True)
    assert (first(live, moment=at(D1, "01:00")), np.isnan(first(live, moment=at(D1, "00:59")))) == (1, True)


def test_a_replay_of_a_past_day_does_not_make_the_site_live(live):
    live.hand_over(eve(D1))
    steps.plan(live.site, at(D3, "08:00"), D1)
    live.drop("meter.csv", meter(live, D1, 1.0))
    take(live, at(D3, "09:00"))
    assert first(live, moment=at(D1, "01:00")) == 1


def test_on_the_clock_a_first_forecast_is_known_ahead_of_the_table_but_a_reading_is_not(live):
    now = datetime.now(UTC)
    day = local_day(now, ZONE) + 3 * DAY
    live.drop("ahead.csv", meter(live, day, 1.0).assign(temp_c=20.0))
    take(live, now)
    assert (first(live, "temp_c", day, now), np.isnan(first(live, "pv_mwh", day, now))) == (20, True)


def test_a_growing_file_adds_only_its_news_and_does_not_undo_a_correction(live):
    live.drop("meter.csv", meter(live, D1, 1.0))
    take(live)
    live.drop("fix.csv", meter(live, D1, 2.0)[:1])
    take(live)
    live.drop("meter.csv", pd.concat([meter(live, D1, 1.0), meter(live, D2, 1.0)]))
    [kept] = take(live).files
    assert (kept.new_values, kept.revised_values, first(live)) == (24, 0, 2)


def test_a_file_that_is_put_back_as_it_was_counts_again(live):
    for value in (1.0, 2.0, 1.0):
        live.drop("meter.csv", meter(live, D1, value))
        take(live)
        assert first(live) == value


def test_issue_times_order_forecasts_whatever_the_order_of_arrival(live):
    for name, clock, value in (("b.csv", "10:00", 2.0), ("a.csv", "06:00", 1.0)):
        live.drop(name, pd.DataFrame({"temp_c": value, "issued_at": eve(D1, clock).isoformat()}, index=live.starts(D1)))
        take(live)
    assert [first(live, "temp_c", moment=eve(D1, clock)) for clock in ("07:00", "10:00")] == [1, 2]


def test_a_bad_file_is_named_and_the_others_are_kept(live, cli):
    live.drop("meter.csv", meter(live, D1, 1.0))
    (live.folder / "inbox" / "bad.csv").write_text(
        "start,pv_mwh\n2025-05-15T00:00+03:00,1\nsoon,2\n2025-05-15T02:00+03:00,1\n"
    )
    ran = cli("import", live.folder)
    assert (ran.code, ran.err.count("bad.csv")) == (2, 1)
    assert live.query("SELECT source, count(*) FROM imports JOIN inputs ON id = import_id") == [("inbox/meter.csv", 24)]


def test_two_files_that_disagree_and_cannot_be_ordered_are_both_left_out(live):
    for name, value in (("a.csv", 1.0), ("b.csv", 2.0)):
        os.utime(live.drop(name, meter(live, D1, value)), (1e9, 1e9))
    live.drop("c.csv", meter(live, D2, 1.0))
    result = take(live)
    assert [kept.source for kept in result.files] == ["inbox/c.csv"]
    assert "a.csv and b.csv differ" in result.refused[0]


def test_a_file_is_read_again_when_its_hints_change_and_the_wrong_reading_is_withdrawn(live):
    live.drop("m.csv", meter(live, D1, 1.0).rename(columns={"pv_mwh": "value"}))
    for column in ("load_mwh", "pv_mwh"):
        live.set(files=[{"pattern": "m.csv", "as": column, "unit": "MWh"}])
        assert take(live).files[0].columns == (column,)
    assert (first(live), np.isnan(first(live, "load_mwh"))) == (1, True)


def test_flags_stay_with_a_file(live, cli):
    path = live.drop("m.csv", meter(live, D1, 1000.0).rename(columns={"pv_mwh": "value"}))
    assert cli("import", live.folder, path, "--as", "pv_mwh", "--unit", "kWh", "--no-counter", "--json").json["files"]
    assert cli("import", live.folder, "--json").json["files"] == []
    assert first(live) == 1
    assert cli("import", live.folder, "--as", "pv_mwh").code == 2


def test_when_the_market_moves_to_quarter_hours_the_history_follows(tmp_path):
    live, fine = Live(tmp_path / "a"), Live(tmp_path / "b", minutes=15)
    live.drop("meter.csv", fine.part(D1, "pv_mwh"))
    gone = live.drop("hourly.csv", live.part(D1, "dam_price"))
    take(live)
    gone.unlink()
    live.drop("quarters.csv", fine.part(D2, "dam_price"))
    take(live)
    live.minutes = 15
    assert live.known("pv_mwh", D1) == approx(fine.part(D1, "pv_mwh")["pv_mwh"].to_numpy())
    assert live.known("dam_price", D1)[::4] == approx(live.frame["dam_price"][live.starts(D1)[::4]].to_numpy())


def test_a_backtest_reads_the_store_and_new_files_and_writes_nothing(live):
    live.drop("meter.csv", meter(live, D1, 1.0))
    take(live)
    (live.folder / "inbox" / "meter.csv").unlink()
    live.drop("more.csv", meter(live, D2, 2.0))
    before = {path: path.read_bytes() for path in live.folder.rglob("*.*")}
    assert (first(live), first(live, day=D2)) == (1, 2)
    assert {path: path.read_bytes() for path in live.folder.rglob("*.*")} == before


def test_import_says_what_it_understood_in_the_files_own_period(live, cli):
    rows = [f"14.05.2025 {clock};250" for clock in ("12:00", "12:15", "12:45", "13:00", "13:15", "13:30", "13:45")]
    (live.folder / "inbox" / "meter.csv").write_text("\n".join(["Час;Генерація, кВт·год", *rows]), "utf-8")
    assert cli("import", live.folder).out.splitlines()[:3] == [
        "inbox/meter.csv: 1 new and 0 revised values",
        "  table, every 15 min, 2025-05-14T12:00+03:00 to 2025-05-14T13:45+03:00",
        "    pv_mwh from 'Генерація, кВт·год' (kWh): 7 values, 1 missing, the first at 2025-05-14T12:30+03:00",
    ]


def test_a_schedule_in_the_inbox_does_not_pass_for_the_batterys_meter(live):
    planned = live.run(D1)
    shutil.copy(planned.schedule_file, live.folder / "inbox")
    shutil.copy(planned.bid_file, live.folder / "inbox")
    result = take(live, at(D2, "08:00"))
    assert (result.files, ["sunbid position" in cause for cause in result.refused]) == ((), [True, True])


def test_a_change_of_the_markets_period_undoes_no_correction(live):
    def hour_sums(minutes):
        with read_store(live.site) as store:
            known = stored_history(store, live.site, minutes).raw.hindsight()
        return known.values("pv_mwh", day_periods(D1, ZONE, minutes)).reshape(24, -1).sum(axis=1)[:3].tolist()

    growing = meter(live, D1, 1.0)
    live.drop("meter.csv", growing[:12])
    take(live, at(D2, "08:00"))
    live.drop("fix.csv", growing[:1] * 0 + 2)
    take(live, at(D2, "09:00"))
    growing.iloc[1] = 3
    live.drop("meter.csv", growing)
    take(live, at(D2, "10:00"))
    removed = live.drop("removed.csv", growing[2:3] * 0 + 4)
    take(live, at(D2, "11:00"))
    removed.unlink()
    for minutes in (60, 15, 30):
        live.set(market={"period_minutes": minutes})
        assert take(live, at(D3, "08:00")).refused == ()
        assert hour_sums(60) == hour_sums(minutes) == approx([2, 3, 4])


def test_backfill_with_nothing_new_says_how_to_date_a_file_again(live, cli):
    live.run(D1)
    path = live.drop("late.csv", meter(live, D1, 1.0))
    take(live, at(D3, "08:00"))
    assert "name it" in cli("import", live.folder, "--backfill").out
    assert np.isnan(first(live, moment=at(D2, "08:00")))
    cli("import", live.folder, path, "--backfill")
    assert first(live, moment=at(D2, "08:00")) == 1


def test_a_lone_corrected_price_does_not_turn_quarter_hours_into_hours(tmp_path):
    live = Live(tmp_path, minutes=15)
    assert live.site.market.period_minutes is None
    live.drop("prices.csv", live.part(D1, "dam_price"))
    take(live)
    live.drop("more.csv", live.part(D2, "dam_price")[:1])
    assert take(live, eve(D2)).files[0].new_values == 1
    assert load_history(live.site)[0].period_minutes == 15


def quarters(day, values):
    return pd.DataFrame({"pv_mwh": values}, index=day_periods(day, ZONE, 15)[48 : 48 + len(values)])


@pytest.mark.parametrize("cut", [2, 5, 6, 7])
def test_an_hour_is_whole_when_its_quarters_come_in_two_files(live, cut):
    readings = quarters(D1, [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
    live.drop("first.csv", readings[:cut])
    [kept] = take(live).files
    assert (kept.new_values, kept.waiting_values) == divmod(cut, 4)
    assert np.isnan(live.known("pv_mwh", D1)[13])
    live.drop("second.csv", readings[cut:])
    take(live)
    assert live.known("pv_mwh", D1)[12:14] == approx([1.0, 2.6])


def test_a_logger_may_go_on_with_one_quarter_in_each_file(live):
    readings = quarters(D1, [0.25] * 8)
    live.drop("so_far.csv", readings[:4])
    for row in range(4, 8):
        live.drop(f"{row}.csv", readings[row : row + 1])
    take(live)
    assert live.known("pv_mwh", D1)[12:14] == approx([1, 1])


def test_an_hour_is_known_once_its_last_quarter_is_posted_and_one_quarter_can_revise_it(live):
    def post(minute, clock, **values):
        return record_readings(live.site, at(D1, clock), [PostedReading(at(D1, f"12:{minute}"), values)], 15, "ems")

    live.run(D1)
    for minute, clock in (("00", "12:15"), ("15", "12:30"), ("45", "13:00")):
        assert post(minute, clock, pv_mwh=0.5, stored_mwh=int(minute) / 100).revised_values == 0
    assert post("30", "13:20", pv_mwh=0.5).new_values == 1
    assert post("15", "14:00", pv_mwh=0.75).revised_values == 1
    seen = [live.known("pv_mwh", D1, at(D1, clock))[12] for clock in ("13:19", "13:20", "14:00")]
    assert seen == approx([np.nan, 2.0, 2.25], nan_ok=True)
    assert live.known("stored_mwh", D1, at(D1, "13:00"))[12] == 0.45


def test_readings_of_five_and_of_fifteen_minutes_make_one_hour(live):
    live.drop("quarters.csv", quarters(D1, [0.3, 0.3]))
    live.drop("fives.csv", pd.DataFrame({"pv_mwh": 0.2}, index=day_periods(D1, ZONE, 5)[150:156]))
    take(live)
    assert live.known("pv_mwh", D1)[12] == approx(1.8)


@pytest.mark.parametrize("wrong_minutes", [15, 60])
def test_the_right_file_counts_again_when_it_is_named_after_a_wrong_one(live, wrong_minutes):
    right = live.drop("right.csv", quarters(D1, [0.5] * 8))
    take(live)
    live.drop("wrong.csv", quarters(D1, [0.9] * 8)[:: wrong_minutes // 15])
    assert take(live).files[0].revised_values == 2
    assert take(live, None, right).files[0].revised_values == 2
    assert live.known("pv_mwh", D1)[12:14] == approx([2, 2])
    before = live.query("SELECT * FROM imports")
    assert (take(live, None, right).files, live.query("SELECT * FROM imports")) == ((), before)


def test_a_refused_file_is_not_read_again_until_it_or_the_settings_change(live, monkeypatch):
    read = []
    monkeypatch.setattr(ingest, "read_file", lambda path, *more: read.append(path.name) or read_file(path, *more))
    live.drop("m.csv", meter(live, D1, 1.0).rename(columns={"pv_mwh": "value"}))
    (live.folder / "inbox" / "empty.csv").write_text("")
    refused = take(live)
    for settled_nanoseconds in (10**12, 0, 0):  # It is known by its content while it is young, and then by its stamp.
        monkeypatch.setattr(inbox_watch, "_SETTLED_NANOSECONDS", settled_nanoseconds)
        assert take(live) == refused
    assert (read, len(refused.refused), len(refused.notes)) == (["empty.csv", "m.csv"], 1, 2)
    live.drop("empty.csv", meter(live, D2, 1.0))
    assert [kept.source for kept in take(live).files] == ["inbox/empty.csv"]
    live.set(files=[{"pattern": "m.csv", "as": "pv_mwh", "unit": "MWh"}])
    assert (take(live).refused, take(live).notes, first(live)) == ((), (), 1)


def test_an_upload_on_a_busy_store_leaves_nothing_behind(live, monkeypatch):
    content = b"time,pv_mwh\n2025-05-14 09:00,1\n2025-05-14 10:00,2\n"
    take(live)
    monkeypatch.setattr(uploads, "open_store", partial(open_store, wait_seconds=0))
    with open_store(live.site) as other, transaction(other), pytest.raises(StoreError, match="holding it"):
        uploads.keep_file(live.site, eve(D2), "m.csv", content, {"timezone": "UTC"})
    assert (list((live.folder / "inbox").iterdir()), live.query("SELECT * FROM imports")) == ([], [])
    uploads.keep_file(live.site, eve(D2), "m.csv", content, {"timezone": "UTC"})
    assert take(live).files == ()
    assert live.known("pv_mwh", D1)[12:14].tolist() == [1, 2]
    # Dropped again with no answers, it is shown as the store would keep it.
    reading = uploads.preview_upload(live.site, eve(D2), "m.csv", content, None).reading
    assert reading.starts[0] == at(D1, "12:00")
