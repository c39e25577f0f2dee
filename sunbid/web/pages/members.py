"""A company's members: a line for each on the company's pages, which leads to the member's own."""

from collections.abc import Sequence
from datetime import date

from fastapi import APIRouter, Response

from sunbid.engine.plan import Plan
from sunbid.reports.kit import Block, or_nan, warnings_of
from sunbid.services.day_view import view_day
from sunbid.services.link.state import battery_now
from sunbid.services.status import Freshness, Status, status
from sunbid.site import Site
from sunbid.site.load import member_key
from sunbid.web.pages.battery import battery_panel
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Panel, Task, Tasks
from sunbid.web.pages.parts import folded_listing
from sunbid.web.pages.plain_names import column_name
from sunbid.web.pages.request import PageRequest, SiteRequest, site_address
from sunbid.web.sites import MEMBER_MARK

router = APIRouter()

_MEMBERS_UNFOLDED = 10


def member_request(request: PageRequest, key: str) -> PageRequest:
    """The same request, at one of the company's members."""
    return PageRequest(request.http, f"{request.key}{MEMBER_MARK}{key}")


@router.get("/sites/{site}/member/{page}")
def open_member(request: SiteRequest, page: str) -> Response:
    return request.redirect(member_request(request, request.text("member")).address(page))


def member_chooser(request: PageRequest, page: str) -> Form:
    """Leads to that page of the member that is chosen."""
    say = request.lang.say
    names = {key: member.name for key, member in request.site.members.items()}
    field = FormField("member", say("Member"), "select", choices=dict(sorted(names.items(), key=lambda one: one[1])))
    return Form(request.address(f"member/{page}"), [Button(say("Open"))], [field], method="get")


def member_page(request: PageRequest) -> Response:
    """What concerns one member. Its bid, its position and its money are its company's."""
    user = request.site_user
    lang = request.lang
    assert user.company
    key = member_key(user.site.path)
    state = status(user.company.site, user.now)
    about_it = [note for note in state.notes if note.values.get("member") == key]
    tasks = [
        Task(
            lang.say("The company holds its bid, its position and its books."),
            "done",
            Link(lang.say("Open"), site_address(user.company.key), True),
        )
    ]
    if late := [column_name(lang, one.column) for one in state.inputs if one.stale and one.member == key]:
        text = lang.say("Late or missing data: {columns}.", columns=", ".join(late))
        tasks.append(Task(text, action=Link(lang.say("Add files"), request.address("data"), True)))
    blocks = [Tasks(tasks), *warnings_of(lang, [*user.alarms, *about_it]), battery_panel(request, None)]
    if state.days:
        month = state.days[-1].day[:7]
        blocks.append(Link(lang.say("The month's report"), request.address(f"money/{month}"), True))
    return request.page(user.site.name, blocks, _membership(request, user.site))


def members_panel(request: PageRequest, state: Status, plan: Plan | None) -> list[Block]:
    """Those that need attention come first. `plan` is tomorrow's. A single site has no such panel."""
    site = request.site
    lang = request.lang
    if not site.members:
        return []
    last = next((date.fromisoformat(day.day) for day in reversed(state.days) if day.net is not None), None)
    settled = view_day(site, last).settled if last else None
    shares = settled.shares if settled else {}
    forecasts = plan.forecast.members if plan else {}
    troubles = {key: _troubles(request, state, key) for key in site.members}
    rows: list[list[str | Block]] = []
    for key in sorted(site.members, key=lambda key: -len(troubles[key])):
        member = site.members[key]
        rows.append(
            [
                Link(member.name, member_request(request, key).address()),
                lang.number(member.pv.capacity_mw, 1) if member.pv else "",
                lang.number(member.battery.capacity_mwh, 1) if member.has_battery else "",
                lang.number(float(forecasts[key].pv.point.sum()), 1) if member.pv and key in forecasts else "",
                lang.money(float(shares[key]["net"].sum())) if key in shares else "",
                "; ".join(troubles[key]) or _membership(request, member) or _measured(request, member),
            ]
        )
    header = [
        lang.say("Member"),
        lang.say("PV, MW"),
        lang.say("Battery, MWh"),
        lang.say("PV tomorrow, MWh"),
        lang.say("Share of {day}", day=lang.day(last, "d MMMM")) if last else lang.say("The member's share"),
        "",
    ]
    return [Panel(lang.say("The members"), _listed(request, header, rows))]


def members_data_panel(request: PageRequest, inputs: Sequence[Freshness]) -> list[Block]:
    """Each member with what it lacks. Those that lack something come first."""
    site = request.site
    lang = request.lang
    if not site.members:
        return []
    late = {
        key: [column_name(lang, one.column) for one in inputs if one.stale and one.member == key]
        for key in site.members
    }
    rows: list[list[str | Block]] = [
        [Link(site.members[key].name, member_request(request, key).address("data")), ", ".join(late[key]) or "—"]
        for key in sorted(site.members, key=lambda key: not late[key])
    ]
    blocks = _listed(request, [lang.say("Member"), lang.say("Late or missing")], rows)
    return [Panel(lang.say("The members"), blocks, lang.say("Open a member to add its meter and weather files."))]


def _listed(request: PageRequest, header: Sequence[str], rows: Sequence[Sequence[str | Block]]) -> list[Block]:
    title = request.lang.say("Further members: {count}", count=len(rows) - _MEMBERS_UNFOLDED)
    return folded_listing(header, rows, _MEMBERS_UNFOLDED, title)


def _troubles(request: PageRequest, state: Status, key: str) -> list[str]:
    say = request.lang.say
    member = request.site.members[key]
    troubles = []
    if any(row.stale for row in state.inputs if row.member == key):
        troubles.append(say("Late or missing data"))
    if any(note.warning and note.values.get("member") == key for note in state.notes):
        troubles.append(say("See the warnings"))
    if member.has_battery and battery_now(member, request.site_user.now).state in ("not following", "unknown", "lost"):
        troubles.append(say("Check the battery's link"))
    return troubles


def _measured(request: PageRequest, member: Site) -> str:
    """The member's battery in short, while its link measures it."""
    lang = request.lang
    link = battery_now(member, request.site_user.now)
    if not link.is_measuring:
        return ""
    return lang.say(
        "Battery: {charge}, {power} MW",
        charge=lang.percent(100 * or_nan(link.soc), 0),
        power=lang.number(or_nan(link.battery_mw), 2, signed=True),
    )


def _membership(request: PageRequest, member: Site) -> str:
    if not member.is_member_on(request.site_user.tomorrow):
        return request.lang.say("Not a member tomorrow")
    return request.lang.say("On the green tariff") if member.green_tariff_on(request.site_user.tomorrow) else ""
