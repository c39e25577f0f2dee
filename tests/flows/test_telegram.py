"""Telegram, against a stand-in for its Bot API."""

import logging

import pytest

from sunbid.flows import telegram
from sunbid.flows.gate_watch import GateWatch
from sunbid.flows.telegram import Message
from sunbid.inputs.feeds import web
from sunbid.services.bidding import pages
from sunbid.services.trade import mark_submitted
from sunbid.site.service import Telegram
from tests import steps
from tests.flows.sites import order_for, run_day, small_site
from tests.services.live import D1, D3, eve
from tests.standin import reply, standing_in

TOKEN = "123456:s3cret-Token_"
OK = reply({"ok": True, "result": {}})


def refusal(status, description, **parameters):
    return reply({"ok": False, "error_code": status, "description": description, "parameters": parameters}, status)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(web.time, "sleep", taken.append)
    return taken


@pytest.fixture
def bot(monkeypatch):
    monkeypatch.setenv("TELEGRAM_BOT_TOKEN", TOKEN)
    monkeypatch.setattr(pages, "_write_pages", lambda *_: None)
    with standing_in(OK) as service:
        yield service


@pytest.fixture
def live(tmp_path, bot, monkeypatch):
    monkeypatch.setattr(telegram, "PAUSE_SECONDS", 0)
    notify = {"telegram": {"chats": [-100], "base_url": bot.url}}
    return small_site(tmp_path / "plant", name="<b>СЕС</b>", report={"language": "uk"}, notify=notify)


def send(bot, *messages, chats=(-100,)):
    return list(map(str, telegram.send(Telegram(chats=chats, base_url=bot.url), messages)))


def texts(bot):
    return [seen.body.get("text") or seen.body.get("caption") for seen in bot.seen]


def test_the_bid_comes_with_its_file_and_later_its_result_in_the_sites_language(live, bot):
    run_day(order_for(live))
    assert (bot.seen[0].path, bot.seen[0].body["chat_id"]) == (f"/bot{TOKEN}/sendDocument", "-100")
    assert bot.seen[0].body["document"] == (f"plant-{D1}-bid.csv", live.bid_file(D1).read_bytes())
    assert texts(bot)[0].startswith(f"<b>СЕС</b> (змодельовані дані): заявка на {D1} готова")
    assert "parse_mode" not in bot.seen[0].body

    run_day(order_for(live, repeat=True))
    assert all("document" not in seen.body or seen.body["document"][0].endswith("orders.csv") for seen in bot.seen[1:])
    bot.seen.clear()
    live.hand_over(eve(D3))
    state = run_day(order_for(live, now=eve(D3), goal="settle"))
    [net] = [day.net for day in state.settled if day.day == str(D1)]
    [text] = texts(bot)
    assert f"{D1}, " in text
    assert f"чистий дохід {round(net):,} грн".replace(",", "\xa0") in text


def test_a_failure_is_told_with_its_cause_and_no_file(live, bot):
    (live.folder / "out").write_text("a file in the folder's place")
    run_day(order_for(live))
    [text] = texts(bot)
    assert bot.seen[0].path.endswith("/sendMessage")
    assert "запуск не вдався" in text
    assert "bid.csv" in text


def test_a_bid_that_is_not_submitted_gets_one_reminder(live, bot):
    steps.plan(live.site, eve(D1))
    watch = GateWatch()
    watch.look([live.site], eve(D1, "11:39"))
    assert not bot.seen
    for clock in ("11:40", "11:41", "12:01"):
        watch.look([live.site], eve(D1, clock))
    [text] = texts(bot)
    assert f"Заявку на {D1} не позначено як подану" in text
    assert "12:00" in text


def test_a_submitted_bid_gets_no_reminder_and_is_said_to_stand_against_newer_data(live, bot):
    steps.plan(live.site, eve(D1))
    mark_submitted(live.site, eve(D1, "11:05"))
    GateWatch().look([live.site], eve(D1, "11:45"))
    assert not bot.seen
    live.drop("newer.csv", live.part(D1, "ghi_wm2") / 2)
    run_day(order_for(live, repeat=True, now=eve(D1, "11:50")))
    assert f"заявка на {D1} лишається чинною, є попередження" in texts(bot)[0]


def test_a_late_bid_comes_without_its_file(live, bot):
    run_day(order_for(live, now=eve(D1, "18:00")))
    assert [seen.path.rpartition("/")[2] for seen in bot.seen] == ["sendMessage"]
    assert "завершилося без заявки" in texts(bot)[0]


def test_a_long_text_goes_in_parts_ahead_of_its_file_a_second_apart(bot, pauses):
    lines = ["а" * 3000, "б" * 3000, "🔋" * 3000]
    assert send(bot, Message("\n".join(lines), (("bid.csv", b"1"),))) == []
    assert texts(bot) == [lines[0], lines[1], "🔋" * 2048, "🔋" * 952, None]
    assert pauses[0] == 0
    assert all(0 < pause <= 1 for pause in pauses[1:])
    assert len(pauses) == 5


@pytest.mark.parametrize(("length", "requests"), [(1024, 1), (1025, 2)])
def test_a_caption_holds_1024_characters(bot, pauses, length, requests):
    send(bot, Message("я" * length, (("bid.csv", b"1"),)))
    assert (texts(bot)[0], len(bot.seen)) == ("я" * length, requests)


def test_retry_after_is_heeded(bot, pauses):
    bot.replies[:] = [refusal(429, "Too Many Requests", retry_after=7), OK]
    assert send(bot, Message("bid", (("bid.csv", b"1"),))) == []
    assert (pauses[-1], bot.seen[1].body["document"]) == (7, ("bid.csv", b"1"))


def test_a_group_that_has_moved_is_followed_and_its_new_number_is_told(bot, pauses):
    bot.replies[:] = [refusal(400, "group chat was upgraded", migrate_to_chat_id=-1007), OK]
    [note] = send(bot, Message("one"), Message("two"))
    assert [seen.body["chat_id"] for seen in bot.seen] == ["-100", "-1007", "-1007"]
    assert "-100 has become -1007" in note


@pytest.mark.parametrize(
    "answer",
    [
        refusal(403, f"bot was kicked {TOKEN}"),
        reply(lambda request: {"ok": False, "description": request.path.replace(":", "%3A")}, 400),
        reply(b"<html>", 404),
    ],
)
def test_one_chat_that_fails_does_not_cost_the_others_or_show_the_token(bot, pauses, caplog, answer):
    bot.replies[:] = [answer, OK]
    with caplog.at_level(logging.DEBUG):
        [note] = send(bot, Message("bid"), chats=[-100, "@traders"])
    assert bot.seen[-1].body == {"chat_id": "@traders", "text": "bid"}
    assert "A notification was not sent. Telegram, chat -100: it answered 40" in note
    assert "s3cret" not in note + caplog.text


@pytest.mark.parametrize("token", ["", "bot s3cret"])
def test_a_missing_or_mistyped_token_is_named_before_any_request(bot, monkeypatch, token):
    monkeypatch.setenv("TELEGRAM_BOT_TOKEN", token)
    [note] = send(bot, Message("bid"))
    assert ("TELEGRAM_BOT_TOKEN" in note, "s3cret" in note, bot.seen) == (True, False, [])
