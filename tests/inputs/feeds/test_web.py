"""Every feed against every way in which a service fails."""

import gzip
import json
import logging
import time
import traceback
from urllib.parse import quote

import pytest

from sunbid.inputs.feeds import ServiceError, web
from tests.inputs.feeds.services import GOOD, NO_DATA, TOKEN, everything
from tests.standin import drip, never, reply, standing_in

PAGE = b"<!DOCTYPE html><html><body><table><tr><td>Access denied</td></tr></table></body></html>"
every_feed = pytest.mark.parametrize("name", GOOD)


def halved(name):
    def content(request):
        whole = GOOD[name](request)
        whole = whole if isinstance(whole, bytes) else json.dumps(whole).encode()
        return whole[: len(whole) // 2]

    return content


PASSING_FAULTS = {
    "429": lambda name: reply(status=429),
    "500": lambda name: reply(PAGE, 500),
    "503": lambda name: reply(GOOD[name], 503),
    "web page": lambda name: reply(PAGE),
    "is cut off.$": lambda name: reply(GOOD[name], short_by=10),
    "is cut off, or": lambda name: reply(halved(name)),
}


@every_feed
@pytest.mark.parametrize("words", PASSING_FAULTS)
def test_a_fault_is_tried_again_a_bounded_number_of_times(name, words):
    fault = PASSING_FAULTS[words](name)
    with standing_in(fault) as service, pytest.raises(ServiceError, match=words):
        everything(name, service, retries=2)
    assert len(service.seen) == 3
    with standing_in(fault, reply(GOOD[name])) as service:
        assert everything(name, service)


@every_feed
@pytest.mark.parametrize(
    "answer",
    [never, drip(b"HTTP/1.1 200 OK\r\nX-Slow:"), drip(b"HTTP/1.1 200 OK\r\n\r\n")],
    ids=["silent", "dripping headers", "dripping body"],
)
def test_a_reply_that_never_ends_is_given_up(name, answer):
    with standing_in(answer) as service, pytest.raises(ServiceError, match=r"no whole answer within 0\.3 s"):
        everything(name, service, timeout_seconds=0.3)


def test_the_deadline_is_for_all_of_a_feeds_requests():
    def slow(handler, request):
        time.sleep(0.2)
        reply(GOOD["market_operator"])(handler, request)

    with standing_in(slow) as service, pytest.raises(ServiceError, match="no whole answer"):
        everything("market_operator", service, timeout_seconds=1.0)


@every_feed
def test_a_closed_port_is_a_plain_error(name):
    with standing_in(reply()) as service:
        pass
    with pytest.raises(ServiceError, match="cannot be reached"):
        everything(name, service)


@every_feed
@pytest.mark.parametrize(
    "answer", [reply(b" " * 200_000), reply(gzip.compress(b" " * 200_000), headers={"Content-Encoding": "gzip"})]
)
def test_too_large_a_reply_is_refused_at_once(name, answer):
    with standing_in(answer) as service, pytest.raises(ServiceError, match=r"larger than 0\.1 MB"):
        everything(name, service, max_reply_mb=0.1)
    assert len(service.seen) == 1


def test_retry_after_is_heeded(monkeypatch):
    pauses = []
    monkeypatch.setattr(web.time, "sleep", pauses.append)
    with standing_in(reply(status=429, headers={"Retry-After": 7}), reply(GOOD["open_meteo"])) as service:
        assert everything("open_meteo", service)
    assert pauses == [7]


@pytest.mark.parametrize("wait", ["3600", "Fri, 31 Dec 2100 23:59:59 GMT"])
def test_a_wait_past_the_deadline_ends_the_tries(wait):
    with (
        standing_in(reply(status=429, headers={"Retry-After": wait})) as service,
        pytest.raises(ServiceError, match="asks for a wait"),
    ):
        everything("open_meteo", service)
    assert len(service.seen) == 1


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("open_meteo", reply({"error": True, "reason": f"The key {TOKEN} is not valid"}, 401)),
        ("open_meteo", reply(status=302, headers={"Location": f"/login?apikey={quote(TOKEN, safe='')}"})),
        ("entsoe", reply(NO_DATA.replace(b"No matching data", quote(TOKEN, safe="").encode()), 400)),
    ],
)
def test_a_refusal_is_final_and_shows_no_token_in_its_error_or_any_log(name, answer, caplog):
    with caplog.at_level(logging.DEBUG), standing_in(answer) as service, pytest.raises(ServiceError) as raised:
        everything(name, service)
    [seen] = service.seen
    assert TOKEN in seen.query.values()
    assert caplog.text
    assert "t0ken" not in caplog.text + "".join(traceback.format_exception(raised.value))
