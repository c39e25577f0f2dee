"""The battery now: as the link measures it, or else as it was last read and commanded."""

from sunbid.reports.kit import Block, Figure, Figures, Sentence, message, or_nan, warnings_of
from sunbid.services.day_view import last_known
from sunbid.services.link.state import battery_now
from sunbid.web.pages.blocks import Panel, Stack
from sunbid.web.pages.request import PageRequest

_LINK = {
    "starting": message("The link is starting."),
    "steering": message("The link is steering the battery."),
    "resting": message("The link is resting the battery."),
    "stopped": message("The link is stopped."),
    "lost": message("The link has fallen silent."),
}


def battery_panel(request: PageRequest, in_short: bool = False) -> Block:
    at, lang = request.at, request.lang
    link = battery_now(at.site, at.now)
    figures = []
    blocks: list[Block] = warnings_of(lang, [link.alarm] if link.alarm else [])
    live = link.state in ("steering", "resting") and link.read_at is not None

    def charge(share: float | None, detail: str) -> Figure:
        return Figure(lang.say("State of charge"), lang.percent(100 * or_nan(share), 0), "", [detail])

    def power(label: str, mw: float | None, detail: str) -> Figure:
        way = ""
        if mw:
            way = lang.say("Discharging") if mw > 0 else lang.say("Charging")
        return Figure(label, lang.number(abs(or_nan(mw)), 2), lang.say("MW"), [way, detail])

    if live and link.read_at:
        measured = lang.say("Measured: {time}", time=request.when(link.read_at))
        figures += [charge(link.soc, measured), power(lang.say("Power"), link.battery_mw, measured)]
    else:
        last = last_known(at.site, at.now)
        if last.stored_mwh is not None and last.stored_at:
            share = last.stored_mwh / at.site.battery.capacity_mwh
            figures.append(charge(share, lang.say("Last reported: {time}", time=request.when(last.stored_at))))
        if last.setpoint_mw is not None:
            figures.append(power(lang.say("Set-point"), last.setpoint_mw, lang.say("Given for this period")))
        elif last.planned_mw is not None:
            figures.append(power(lang.say("Planned power"), last.planned_mw, lang.say("No set-point was given")))
    if in_short:
        said = "; ".join(
            f"{one.label}: {one.value} {one.unit} ({', '.join(filter(None, one.details))})" for one in figures
        )
        if said:
            blocks.append(Sentence(said))
        return Stack(blocks)
    blocks.append(Figures(figures) if figures else Sentence(lang.say("There is no reading, and today has no plan.")))
    caption = lang.say(_LINK[link.state]) if link.state in _LINK else ""
    if live and not link.writing:
        caption = lang.say("The link only watches, and sends no commands.")
    return Panel(lang.say("The battery now"), blocks, caption)
