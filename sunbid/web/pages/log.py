"""The log of changes: who did what, and when."""

from contextlib import suppress
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.reports.kit import Block, Sentence, message
from sunbid.web.pages.blocks import Link, Listing, Toolbar
from sunbid.web.pages.request import DeskRequest

router = APIRouter()

_ACTIONS = {
    "site": message("Made the site"),
    "settings": message("Changed the settings"),
    "account": message("Set a password"),
    "invitation": message("Invited"),
    "reset": message("Made a link to reset a password"),
    "link cancelled": message("Cancelled a link"),
    "access": message("Changed a role or its sites"),
    "token": message("Made a token"),
    "revocation": message("Revoked"),
    "set-point": message("Took a set-point"),
    "readings": message("Posted readings"),
    "submission": message("Marked as submitted"),
    "fills": message("Recorded fills"),
    "outage": message("Declared an outage"),
    "outage ended": message("Ended an outage"),
    "override": message("Overrode periods"),
    "withdrawal": message("Withdrew"),
    "file": message("Kept a file"),
    "acceptance": message("Accepted values"),
    "rejection": message("Rejected values"),
    "correction": message("Corrected values"),
    "plan": message("Made a plan"),
    "clear": message("Worked out what cleared"),
    "settle": message("Settled the days"),
    "report": message("Made a report"),
    "closing": message("Closed a month"),
    "reopening": message("Reopened a month"),
    "size": message("Compared sizes of battery"),
    "lifetime": message("Studied the battery's lifetime"),
    "forecast": message("Compared the forecast sources"),
    "check": message("Checked the history"),
    "backtest": message("Ran a backtest"),
}
_PAGE_ROWS = 100


@router.get("/log")
def log_page(request: DeskRequest) -> Response:
    say = request.lang.say
    devices = bool(request.text("devices"))
    zone = "UTC"
    with suppress(SunbidError, IndexError):
        zone = request.user.at(request.user.site_keys()[0]).site.timezone
    changes = request.desk.accounts.changes(
        request.user.caller.sites, request.whole_number("before"), devices, _PAGE_ROWS
    )
    rows = [
        [request.when(one.at, zone), one.who, one.site or "", say(_ACTIONS.get(one.action, one.action)), one.detail]
        for one in changes
    ]
    header = [say("When"), say("Who"), say("Site"), say("What"), say("Details")]
    switch = Link(say("Without readings and set-points"), "/log")
    if not devices:
        switch = Link(say("With readings and set-points"), "/log?devices=on")
    blocks: list[Block] = [Toolbar([switch]), Listing(header, rows) if rows else Sentence(say("Nothing was changed."))]
    if len(changes) == _PAGE_ROWS:
        older = urlencode({"before": changes[-1].id, "devices": "on" if devices else ""})
        blocks.append(Link(say("Older"), f"/log?{older}", True))
    return request.page(say("Log of changes"), blocks, zone, "/log")
