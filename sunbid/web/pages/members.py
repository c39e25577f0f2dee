"""A company's members on its own page: one line for each, beneath the company's figures."""

from datetime import date

from sunbid.engine.plan import Plan
from sunbid.reports.kit import Block
from sunbid.services.day_view import view_day
from sunbid.services.link.state import battery_now
from sunbid.services.status import Status
from sunbid.site import Site
from sunbid.web.pages.blocks import Listing, Panel
from sunbid.web.pages.request import PageRequest


def members_panel(request: PageRequest, state: Status, plan: Plan | None) -> list[Block]:
    """Those that need attention come first. `plan` is tomorrow's. A single site has no such panel."""
    site, lang = request.at.site, request.lang
    if not site.members:
        return []
    last = next((date.fromisoformat(day.day) for day in reversed(state.days) if day.net is not None), None)
    settled = view_day(site, last).settled if last else None
    shares = settled.shares if settled else {}
    forecasts = plan.forecast.members if plan else {}
    troubles = {key: _troubles(request, state, key) for key in site.members}
    rows: list[list[str | Block]] = []
    for key in sorted(site.members, key=lambda key: not troubles[key]):
        member = site.members[key]
        rows.append(
            [
                member.name,
                lang.number(member.pv.capacity_mw, 1) if member.pv else "",
                lang.number(member.battery.capacity_mwh, 1) if member.has_battery else "",
                lang.number(float(forecasts[key].pv.point.sum()), 1) if member.pv and key in forecasts else "",
                lang.money(float(shares[key]["net"].sum())) if key in shares else "",
                "; ".join(troubles[key]) or _standing(request, member),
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
    return [Panel(lang.say("The members"), [Listing(header, rows)])]


def _troubles(request: PageRequest, state: Status, key: str) -> list[str]:
    say = request.lang.say
    member = request.at.site.members[key]
    troubles = []
    if any(row.stale for row in state.inputs if row.member == key):
        troubles.append(say("Late or missing data"))
    if any(note.warning and note.values.get("member") == key for note in state.notes):
        troubles.append(say("See the warnings"))
    if member.has_battery and battery_now(member, request.at.now).state in ("not following", "unknown", "lost"):
        troubles.append(say("Check the battery's link"))
    return troubles


def _standing(request: PageRequest, member: Site) -> str:
    if not member.is_member_on(request.at.tomorrow):
        return request.lang.say("Not a member tomorrow")
    return request.lang.say("On the green tariff") if member.green_tariff_on(request.at.tomorrow) else ""
