"""Starting a backtest, and the list of those that are kept."""

from fastapi import APIRouter, Response

from sunbid.reports.kit import Block, Sentence, or_nan
from sunbid.services.backtests import KeptBacktest, kept_backtests
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, suitable
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Panel, Stack, Toolbar
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.parts import entered_span, folded_listing, span_fields
from sunbid.web.pages.request import PageRequest, SiteRequest, job_address

router = APIRouter()

_LATEST_SHOWN = 6
_USUAL_DAYS = 30


@router.post("/sites/{site}/backtest")
def start_backtest(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    values = read_form(request, _form(request)).values
    first, last = entered_span(values)
    strategies = [] if values["strategy"] == "all" else [str(values["strategy"])]
    return request.watch(request.site_user.backtest(first, last, strategies, request.language_code))


def backtests_panel(request: PageRequest) -> Panel:
    say = request.lang.say
    blocks: list[Block] = [_form(request)] if request.may_trade else []
    rows = [_row(request, one) for one in kept_backtests(request.site)]
    header = [say("Days"), say("Started"), say("Strategies, with their gain"), ""]
    blocks += folded_listing(header, rows, _LATEST_SHOWN, say("Older"))
    caption = say("What the strategies would have earned on the site's history. The books stay as they are.")
    return Panel(say("Backtests"), blocks, caption)


def _form(request: PageRequest) -> Form:
    lang = request.lang
    strategies = {name: lang.strategy(name) for name in suitable(request.site)[1:]}
    strategies["all"] = lang.say("All of them")
    choice = FormField("strategy", lang.say("Strategy"), "select", DAILY_CHOICE, strategies)
    entries = [*span_fields(request, _USUAL_DAYS), choice]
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
    for job in request.desk.jobs.of_site(request.site_user.key):
        if job.id == order.id:
            state = lang.say("It failed. See why") if job.state == "failed" else lang.say("It is running. Watch")
            return [days, started, asked, Link(state, job_address(job))]
    return [days, started, asked, lang.say("It had not finished when the desk was stopped. Start it again.")]
