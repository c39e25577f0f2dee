"""The battery now: as the link measures it, or else as it was last read, commanded and planned."""

from sunbid.engine.day_state import DayState
from sunbid.reports.kit import Block, Figure, Figures, Language, Sentence, message, or_nan
from sunbid.services.day_view import BatteryReport, battery_report
from sunbid.services.link.state import battery_now
from sunbid.web.pages.blocks import Panel, Stack
from sunbid.web.pages.request import PageRequest

_LINK = {
    "starting": message("The link is starting."),
    "steering": message("The link is steering the battery."),
    "resting": message("The link is resting the battery."),
    "not following": message("The battery does not follow the link's commands."),
    "unknown": message("The link cannot read the battery, so what it is doing is unknown."),
    "stopped": message("The link is stopped."),
    "lost": message("The link has fallen silent."),
}
_MEASURED = message("Discharging"), message("Charging")
_INTENDED = message("To discharge"), message("To charge")
"""Only a reading may say that the battery is charging or discharging."""


def battery_panel(request: PageRequest, today: DayState | None, in_short: bool = False) -> Block:
    """Empty at a site with no battery. A member has no `today` of its own, so it shows only what its link sees."""
    user = request.site_user
    lang = request.lang
    if not user.site.has_battery:
        return Stack([])
    link = battery_now(user.site, user.now)
    blocks: list[Block] = []
    is_live = link.is_measuring
    if is_live and link.read_at:
        measured = lang.say("Measured: {time}", time=request.when(link.read_at))
        figures = [_charge(lang, link.soc, measured), _power(lang, lang.say("Power"), link.battery_mw, measured)]
    elif today:
        figures = _from_the_record(request, battery_report(today))
    else:
        return Panel(lang.say("The battery now"), [], lang.say(_LINK[link.state])) if link.state in _LINK else Stack([])
    if in_short:
        said = "; ".join(
            f"{one.label}: {one.value} {one.unit} ({', '.join(filter(None, one.details))})" for one in figures
        )
        if said:
            blocks.append(Sentence(said))
        return Stack(blocks)
    blocks.append(Figures(figures) if figures else Sentence(lang.say("There is no reading, and today has no plan.")))
    caption = lang.say(_LINK[link.state]) if link.state in _LINK else ""
    if is_live and not link.writing:
        caption = lang.say("The link only watches, and sends no commands.")
    return Panel(lang.say("The battery now"), blocks, caption)


def _from_the_record(request: PageRequest, last: BatteryReport) -> list[Figure]:
    lang = request.lang
    figures = []
    if last.stored_mwh is not None and last.stored_at:
        share = last.stored_mwh / request.site.battery.capacity_mwh
        figures.append(_charge(lang, share, lang.say("Last reported: {time}", time=request.when(last.stored_at))))
    if last.measured_until:
        until = lang.say("In the period to {time}", time=request.when(last.measured_until))
        figures.append(_power(lang, lang.say("Measured"), last.measured_mw, until))
    if last.setpoint_mw is not None:
        given = lang.say("Given for this period")
        figures.append(_power(lang, lang.say("Set-point"), last.setpoint_mw, given, _INTENDED))
    elif last.planned_mw is not None:
        not_given = lang.say("No set-point was given")
        figures.append(_power(lang, lang.say("Planned power"), last.planned_mw, not_given, _INTENDED))
    return figures


def _charge(lang: Language, share: float | None, detail: str) -> Figure:
    return Figure(lang.say("State of charge"), lang.percent(100 * or_nan(share), 0), "", [detail])


def _power(lang: Language, label: str, mw: float | None, detail: str, ways: tuple[str, str] = _MEASURED) -> Figure:
    out, into = map(lang.say, ways)
    way = (out if mw > 0 else into) if mw else ""
    return Figure(label, lang.number(abs(or_nan(mw)), 2), lang.say("MW"), [way, detail])
