from types import SimpleNamespace

from sunbid.common import parsing
from sunbid.flows import daily, run_state
from tests.services.live import D1, Live, eve


def test_a_bid_is_late_if_the_gate_closes_while_the_inbox_is_read(cli, monkeypatch, tmp_path):
    live = Live(tmp_path / "site")
    live.drop("history.csv", live.frame[live.frame.index < eve(D1, "09:00")])
    now = eve(D1, "11:59")
    import_inbox = daily.import_inbox

    def slow_import(*arguments, **named):
        nonlocal now
        now = eve(D1, "12:02")
        return import_inbox(*arguments, **named)

    monkeypatch.setattr(daily, "import_inbox", slow_import)
    for module in (parsing, run_state):
        monkeypatch.setattr(module, "datetime", SimpleNamespace(now=lambda zone: now))
    assert cli("plan", live.folder, "--json").json["late"]
