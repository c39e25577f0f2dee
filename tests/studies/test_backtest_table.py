"""A backtest's summary in the terminal."""

from sunbid.cli.backtest_table import print_summary
from sunbid.common.notes import Note
from sunbid.reports.outputs import plain_summary
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_backtest
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for


def test_one_day_on_fixed_prices_with_many_warnings(capsys):
    site = make_site("consumer", pv=None, market={"time_of_use_prices": [2000] * 12 + [6000] * 12})
    history = History.from_frame(site, frame_for("consumer")[["load_mwh"]])
    summary = plain_summary(run_backtest(site, history, Request(DAY_ONE, DAY_ONE), [Note("A file is odd.")], 1))
    rough = [{"text": f"Days known: {n}.", "warning": True, "days": [f"2025-05-{n}"]} for n in range(10, 22)]
    print_summary(summary | {"notes": rough + summary["notes"]})
    out, err = capsys.readouterr()
    assert err == "Warning: Days known: 10. (2025-05-10) And 11 more like it.\nWarning: A file is odd.\n"
    assert "1 day settled" in out
    assert "From mpc to perfect: load error" in out
    assert "interval" not in out
