"""A daily run or an alarm in a few plain lines, for messages and Prefect's artifact. English is the default."""

from datetime import datetime

from sunbid.flows.run_state import RunState
from sunbid.market.fills import sold_and_bought
from sunbid.reports.kit.language import Language, message
from sunbid.reports.parts.words import STAGES, trade_words
from sunbid.services.alarms import AlarmMessage
from sunbid.services.bid import Planned
from sunbid.services.clearing import Cleared
from sunbid.services.running import shown
from sunbid.services.settle import DayMoney
from sunbid.site import Site

_MOST_DAYS = 3
_MOST_WARNINGS = 8
_BID_HEADLINES = {
    "replaced": message("the bid for {day} has changed"),
    "closed": message("the bid for {day} stands"),
    "kept": message("the bid for {day} stands"),
}
_PLAN_HEADLINES = {
    "replaced": message("the plan for {day} has changed"),
    "closed": message("the plan for {day} stands"),
    "kept": message("the plan for {day} stands"),
}
_BATTERY = {
    "measured": message("battery measured"),
    "partly measured": message("battery partly measured"),
    "commanded": message("battery as commanded"),
    "partly commanded": message("battery partly as commanded"),
    "simulated": message("battery simulated"),
}
_POSITION = {"assumed": message("fills assumed"), "partly recorded": message("fills partly assumed")}


def title(site: Site, lang: Language) -> str:
    return lang.say("{name} (simulated data)", name=site.name) if site.simulated else site.name


def headline(site: Site, state: RunState, lang: Language | None = None) -> str:
    lang = lang or _english(site)
    planned = state.planned
    if state.error:
        news = lang.say("the run failed")
    elif state.position_news and not state.alarms:
        news = "; ".join(lang.say(_position_headline(day), day=day.day) for day in state.position_news)
    elif planned is None:
        news = lang.say("something needs attention") if state.alarms else lang.say("the run is done")
    elif planned.late:
        news = lang.say("the gate for {day} closed with no bid", day=planned.day)
    else:
        if site.market.role == "consumer":
            text = _PLAN_HEADLINES.get(planned.outcome, message("the plan for {day} is ready"))
        else:
            text = _BID_HEADLINES.get(planned.outcome, message("the bid for {day} is ready"))
        news = lang.say(text, day=planned.day)
        if state.alarms:
            news = lang.say("{news}, but something needs attention", news=news)
        elif state.warnings:
            news = lang.say("{news}, with warnings", news=news)
    return f"{title(site, lang)}: {news}"


def alarm_lines(site: Site, told: AlarmMessage, lang: Language | None = None) -> list[str]:
    """A headline, and the alarm's own words."""
    lang = lang or _english(site)
    since = shown(site, told.alarm.since)
    words = lang.note(told.alarm.note)
    if told.ended_at is None:
        return [f"{title(site, lang)}: {lang.say('alarm since {time}', time=since)}", words]
    news = lang.say("the alarm of {time} ended at {end}", time=since, end=shown(site, told.ended_at))
    return [f"{title(site, lang)}: {news}", lang.say("It said: {text}", text=words)]


def details(site: Site, state: RunState) -> list[str]:
    """All that follows the headline, in English."""
    lang = _english(site)
    planned = state.planned
    lines = fault_lines(state, lang)
    if planned:
        lines += [*plan_lines(site, state, lang), f"File: {planned.bid_file or planned.schedule_file}"]
    return lines + cleared_lines(state, lang) + result_lines(site, state, lang) + warning_lines(state, lang)


def fault_lines(state: RunState, lang: Language) -> list[str]:
    return [*filter(None, [state.error]), *map(lang.note, state.alarms)]


def plan_lines(site: Site, state: RunState, lang: Language) -> list[str]:
    """The plan's version, volumes and expected money. Empty if it came too late to be submitted."""
    planned = state.planned
    if planned is None or state.late:
        return []
    choice = planned.choice if lang.code == "en" else lang.strategy(planned.choice)
    lines = [lang.say("Version {version}, strategy {choice}.", version=planned.version, choice=choice)]
    if planned.bid_file:
        sold, bought = sold_and_bought(period.bid_mwh for period in planned.periods)
        lines.append(
            lang.say(
                "Sell {sold:.3f} MWh and buy {bought:.3f} MWh in {count} periods, due by {gate}.",
                sold=sold,
                bought=bought,
                count=len(planned.periods),
                gate=datetime.fromisoformat(planned.gate_closure),
            )
        )
    if (net := planned.expected_net) is not None:
        if site.market.role == "consumer":
            lines.append(lang.say("Expected bill: {sum}.", sum=_money(-net, lang)))
        else:
            lines.append(lang.say("Expected net: {sum}.", sum=_money(net, lang)))
    return lines


def _position_headline(cleared: Cleared) -> str:
    if any(period.update_mwh for period in cleared.periods):
        return message("the forecast for {day} needs an update")
    if cleared.worth_a_trade:
        return message("the open volume for {day} is worth a trade")
    return message("the auction for {day} has cleared")


def cleared_lines(state: RunState, lang: Language) -> list[str]:
    """What should have cleared, and each trade that is left to make."""
    return [line for day in state.position_news for line in _position_lines(day, lang)]


def _position_lines(cleared: Cleared, lang: Language) -> list[str]:
    if updates := [period for period in cleared.periods if period.update_mwh]:
        line = message("{start}: send {mwh:.3f} MWh in place of {sent:.3f} MWh.")
        return [lang.say(line, start=one.start, mwh=one.forecast_to_send_mwh, sent=one.position_mwh) for one in updates]
    sold, bought = sold_and_bought(period.cleared_mwh for period in cleared.periods)
    text = message("Sold {sold:.3f} MWh and bought {bought:.3f} MWh.")
    if cleared.position != "recorded":
        text = message("By its prices, {sold:.3f} MWh should be sold and {bought:.3f} MWh bought.")
    # An earlier run's advice counts as made. If it were listed again, the trader might make those trades twice.
    advised = cleared.intraday_trades if cleared.advised_at == cleared.as_of else ()
    trades = [(trade.start, trade.mwh, trade.limit_price) for trade in advised]
    trades += [(period.start, period.open_mwh, period.limit_price) for period in cleared.periods if period.open_mwh]
    return [
        lang.say(text, sold=sold, bought=bought),
        *(f"{start}: {trade_words(lang, amount, limit)}." for start, amount, limit in trades if limit is not None),
    ]


def result_lines(site: Site, state: RunState, lang: Language) -> list[str]:
    """The latest days that this run settled."""
    return [_day(site, day, day.net, lang) for day in state.settled if day.net is not None][-_MOST_DAYS:]


def warning_lines(state: RunState, lang: Language) -> list[str]:
    warnings = [note for note in state.warnings if note not in state.alarms]
    lines = [lang.say("Warning: {text}", text=lang.note(note)) for note in warnings[:_MOST_WARNINGS]]
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        lines.append(lang.say("The day's page has {count} more.", count=more))
    return lines


def bid_mwh(planned: Planned) -> float | None:
    """Sales less purchases. None for a consumer."""
    return round(sum(period.bid_mwh or 0.0 for period in planned.periods), 6) if planned.bid_file else None


def _english(site: Site) -> Language:
    return Language("en", site.currency)


def _money(amount: float, lang: Language) -> str:
    return f"{lang.number(amount)} {lang.currency}"


def _day(site: Site, day: DayMoney, net: float, lang: Language) -> str:
    if site.market.role == "consumer":
        amounts = [(message("bill {sum}"), -net), (message("saving {sum}"), day.gain)]
    else:
        amounts = [(message("net {sum}"), net), (message("gain {sum}"), day.gain)]
    money = ", ".join(lang.say(text, sum=_money(amount, lang)) for text, amount in amounts if amount is not None)
    battery = _BATTERY.get(day.battery) if site.has_battery else None
    labels = filter(None, [STAGES.get(day.stage), battery, _POSITION.get(day.position)])
    return f"{day.day}, {', '.join(map(lang.say, labels))}: {money}."
