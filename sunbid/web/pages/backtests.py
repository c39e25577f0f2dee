"""Starting a backtest, and the list of those that are kept."""

from datetime import date

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.reports.kit import Block, Sentence, or_nan
from sunbid.services.backtests import KeptBacktest, kept_backtests
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, suitable
from sunbid.web.pages.blocks import Button, Folded, Form, FormField, Link, Listing, Panel, Stack, Toolbar
from sunbid.web.pages.forms import submitted
from sunbid.web.pages.request import PageRequest, SiteRequest, job_address
from sunbid.web.refusals import Refusal

router = APIRouter()

_LATEST_SHOWN = 6


@router.post("/sites/{site}/backtest")
def start_backtest(request: SiteRequest) -> Response:
    request.at.need("trader")
    values = submitted(request, _form(request)).values
    first = values["first"]
    last = values["last"]
    assert isinstance(first, date) and isinstance(last, date)
    if last < first:
        raise Refusal(400, Note("The last day is before the first."), field="last")
    strategies = [] if values["strategy"] == "all" else [str(values["strategy"])]
    return request.go(job_address(request.at.backtest(first, last, strategies, request.code)))


def backtests_panel(request: PageRequest) -> Panel:
    say = request.lang.say
    blocks: list[Block] = [_form(request)] if request.trades else []
    rows = [_row(request, one) for one in kept_backtests(request.at.site)]
    header = [say("Days"), say("Started"), say("Strategies, with their gain"), ""]
    if rows:
        blocks.append(Listing(header, rows[:_LATEST_SHOWN]))
    if older := rows[_LATEST_SHOWN:]:
        blocks.append(Folded(say("Older"), [Listing(header, older)]))
    caption = say("What the strategies would have earned on the site's history. The books stay as they are.")
    return Panel(say("Backtests"), blocks, caption)


def _form(request: PageRequest) -> Form:
    lang = request.lang
    last = request.at.today - DAY
    strategies = {name: lang.strategy(name) for name in suitable(request.at.site)[1:]}
    entries = [
        FormField("first", lang.say("First day"), "date", last - 29 * DAY),
        FormField("last", lang.say("Last day"), "date", last),
        FormField(
            "strategy", lang.say("Strategy"), "select", DAILY_CHOICE, strategies | {"all": lang.say("All of them")}
        ),
    ]
    return Form(request.address("backtest"), [Button(lang.say("Start the backtest"))], entries)


def _row(request: PageRequest, kept: KeptBacktest) -> list[str | Block]:
    lang = request.lang
    order = kept.order
    days = lang.span(order.first, order.last)
    started = ", ".join(filter(None, [order.by, request.when(order.at)]))
    if kept.summary:
        gains = [
            Sentence(f"{lang.strategy(name)}: {lang.money(or_nan(figures['gain']), signed=True)}")
            for name, figures in kept.summary["strategies"].items()
            if name != BASELINE
        ]
        links = {name: request.address(f"out/backtests/{kept.folder.name}/{name}") for name in kept.files}
        report = Link(days, links.pop("report.html"))
        return [report, started, Stack(gains), Toolbar([Link(name, address) for name, address in links.items()])]
    asked = ", ".join(map(lang.strategy, order.strategies)) or lang.say("All of them")
    for job in request.desk.jobs.of_site(request.at.key):
        if job.id == order.id:
            state = lang.say("It failed. See why") if job.state == "failed" else lang.say("It is running. Watch")
            return [days, started, asked, Link(state, job_address(job))]
    return [days, started, asked, lang.say("It had not finished when the desk was stopped. Start it again.")]
