from types import SimpleNamespace

from sunbid.common import parsing
from sunbid.services import by_hand
from tests.services.live import D1, Live, eve


def test_a_bid_is_late_if_the_gate_closes_while_the_inbox_is_read(cli, monkeypatch, tmp_path):
    live = Live(tmp_path / "site")
    live.drop("history.csv", live.frame[live.frame.index < eve(D1, "09:00")])
    now = eve(D1, "11:59")
    catch_up = by_hand.catch_up

    def slow_catch_up(*arguments, **named):
        nonlocal now
        now = eve(D1, "12:02")
        return catch_up(*arguments, **named)

    monkeypatch.setattr(by_hand, "catch_up", slow_catch_up)
    for module in (parsing, by_hand):
        monkeypatch.setattr(module, "datetime", SimpleNamespace(now=lambda zone: now))
    assert cli("plan", live.folder, "--json").json["late"]
