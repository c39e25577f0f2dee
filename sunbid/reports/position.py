"""A day's position as a page: what is sold, what is expected, what to trade by when, and what the battery does.

The desk draws these blocks on request, and `clear` exports them with the time that they hold for.
"""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats, local_day
from sunbid.engine.day_state import BatteryDay, DayState
from sunbid.engine.open_volume import NOTICEABLE_MWH, intraday_gates
from sunbid.engine.plan import NO_PLAN
from sunbid.reports.kit import (
    AMBER,
    BLUE,
    MIST,
    NAVY,
    RUST,
    Block,
    Chart,
    Figure,
    Figures,
    Language,
    Page,
    PageSection,
    Row,
    Sentence,
    Series,
    Table,
    message,
    money_figure,
    period_chart,
    remarks_of,
    warnings_of,
    write_page,
)
from sunbid.reports.kit.charts import clock_labels
from sunbid.reports.parts.words import (
    energy,
    energy_cell,
    expected_name,
    is_consumer,
    period_names,
    result_sign,
    trade_words,
    with_unit,
)
from sunbid.strategies.green import update_deadlines

_BASES = {
    "recorded": message("recorded"),
    "partly recorded": message("partly recorded"),
    "assumed": message("assumed"),
    "none": message("no bid"),
}


def write_position_page(
    state: DayState,
    advised: tuple[Floats, Floats] | None,
    out: Path,
    notes: Sequence[Note] = (),
    lang: str | None = None,
) -> Path:
    """Writes out/D/cleared.html. `advised` is each period's intraday trade and its limit price."""
    language = Language.of(state.site, lang)
    position = PositionPage(state, language)
    blocks = [*warnings_of(language, notes), position.lead(), Figures(position.figures()), *position.details(advised)]
    if remarks := remarks_of(language, notes):
        blocks.append(PageSection(language.say("Missing or assumed"), remarks))
    links = [(language.say("Plan for the day"), "index.html")]
    page = Page(state.site, language, language.day(state.day, "d MMMM y"), position.as_of(), blocks, links=links)
    return write_page(out / state.day.isoformat() / "cleared.html", page, shared=out)


class PositionPage:
    """The blocks that show one `DayState`."""

    def __init__(self, state: DayState, lang: Language) -> None:
        self._state = state
        self._lang = lang
        self._site = state.site
        self._periods = period_names(state.starts, state.site.timezone)
        self._trades = not (is_consumer(state.site) or state.context.green)

    def as_of(self) -> str:
        moment = datetime.fromtimestamp(self._state.known.seconds, UTC)
        return self._lang.say("Position as of {time}", time=self._when(moment, "d MMMM y"))

    def lead(self) -> Sentence:
        """What there is to do, in one sentence."""
        return Sentence(self.summary(), lead=True)

    def summary(self) -> str:
        state = self._state
        lang = self._lang
        if state.is_over:
            return lang.say("The day is over.")
        if state.plan.choice == NO_PLAN:
            return lang.say("With no plan, there is no forecast to set the position against.")
        if state.context.green:
            count = len(self.periods_to_update())
            if count:
                return lang.say("Send the Guaranteed Buyer an updated forecast. Periods changed: {count}.", count=count)
            return lang.say("The last forecast sent still holds.")
        if is_consumer(self._site):
            return lang.say("A consumer holds no position, so there is nothing to trade.")
        if state.known.seconds < self._site.gate_closure(state.day).timestamp():
            return lang.say("The gate is still open, so the bid can change.")
        to_buy = -state.open.mwh.clip(max=0).sum()
        to_sell = state.open.mwh.clip(min=0).sum()
        if not (to_buy or to_sell):
            return lang.say("No volume is open.")
        first_gate = intraday_gates(self._site, state.starts)[np.flatnonzero(state.open.mwh)[0]]
        blanks = {"buy": energy(lang, to_buy), "sell": energy(lang, to_sell), "time": self._when(first_gate)}
        if to_buy and to_sell:
            return lang.say("Buy {buy} and sell {sell} intraday. The first gate closes on {time}.", **blanks)
        if to_buy:
            return lang.say("Buy {buy} intraday. The first gate closes on {time}.", **blanks)
        return lang.say("Sell {sell} intraday. The first gate closes on {time}.", **blanks)

    def periods_to_update(self) -> list[int]:
        """Those in which a green plant's latest forecast differs from the last one sent."""
        state = self._state
        if state.forecast_to_send_mwh is None:
            return []
        return np.flatnonzero(
            np.abs(state.forecast_to_send_mwh - state.position.day_ahead_mwh) > NOTICEABLE_MWH
        ).tolist()

    def figures(self) -> list[Figure]:
        """The day's sums, the expected money last."""
        state = self._state
        lang = self._lang
        position = state.position
        expected = self._energy(lang.say("Expected delivery"), state.expected_mwh.sum())
        name = expected_name(self._site, lang)
        condition = lang.say("if nothing more is traded") if self._trades and not state.is_over else ""
        money = money_figure(lang, name, result_sign(self._site) * state.expected_net, condition)
        if is_consumer(self._site):
            return [self._energy(lang.say("From the grid"), -state.expected_mwh.sum()), money]
        if state.context.green:
            return [self._energy(lang.say("Forecast sent"), position.total_mwh.sum()), expected, money]
        parts = {
            message("Day-ahead: {energy}"): position.day_ahead_mwh,
            message("By contract: {energy}"): position.contracted_mwh,
            message("Intraday: {energy}"): position.intraday_mwh,
        }
        details = [lang.say(text, energy=energy(lang, mwh.sum())) for text, mwh in parts.items() if mwh.any()]
        mark = "" if position.basis == "recorded" else lang.say(_BASES[position.basis])
        sold = self._energy(lang.say("Sold, less bought"), position.total_mwh.sum(), *details, mark=mark)
        gain = state.open.gain.sum()
        worth = lang.say("Trading it gains about {sum}", sum=lang.money(gain)) if gain >= 1 else ""
        return [sold, expected, self._energy(lang.say("Open volume"), np.abs(state.open.mwh).sum(), worth), money]

    def details(self, advised: tuple[Floats, Floats] | None = None) -> list[Block]:
        """What to trade or send, the charts, and the table of periods."""
        state = self._state
        lang = self._lang
        blocks: list[Block] = []
        if state.open.mwh.any():
            blocks.append(PageSection(lang.say("What to trade"), [self._to_trade()]))
        if self.periods_to_update():
            blocks.append(PageSection(lang.say("The updated forecast"), [self._to_send()]))
        if advised and advised[0].any():
            blocks.append(PageSection(lang.say("Intraday trading"), [self._advice(*advised)]))
        batteries = state.batteries if self._site.has_battery else ()
        blocks.append(Row([self._delivery_chart(), *map(self._battery_chart, batteries)]))
        tables = [self._position_table(), *map(self._battery_table, batteries)]
        return [*blocks, PageSection(lang.say("Period by period"), [Row(tables)])]

    def _to_trade(self) -> Table:
        state = self._state
        lang = self._lang
        gates = intraday_gates(self._site, state.starts)
        rows = [
            [
                self._periods[period],
                lang.say("Sell") if state.open.mwh[period] > 0 else lang.say("Buy"),
                energy_cell(lang, abs(state.open.mwh[period])),
                lang.number(state.open.limit_price[period], 2),
                self._when(gates[period]),
            ]
            for period in np.flatnonzero(state.open.mwh).tolist()
        ]
        limit = with_unit(lang.say("Limit price"), lang.price_unit)
        header = [lang.say("Start (period)"), lang.say("Side"), lang.say("MWh"), limit, lang.say("Trade by")]
        caption = lang.say("Beyond the limit price, the imbalance should cost less. A trade counts once you record it.")
        return Table("", header, rows, caption, cards=False)

    def _to_send(self) -> Table:
        state = self._state
        lang = self._lang
        assert state.forecast_to_send_mwh is not None
        deadlines = update_deadlines(state.context)
        rows = [
            [
                self._periods[period],
                energy_cell(lang, state.position.day_ahead_mwh[period]),
                energy_cell(lang, state.forecast_to_send_mwh[period]),
                self._when(deadlines[period]),
            ]
            for period in self.periods_to_update()
        ]
        amounts = [with_unit(name, lang.say("MWh")) for name in (lang.say("Forecast sent"), lang.say("To send"))]
        caption = lang.say("The charge rests on the last forecast that you record as sent.")
        return Table("", [lang.say("Start (period)"), *amounts, lang.say("Send by")], rows, caption, cards=False)

    def _advice(self, trades_mwh: Floats, limits: Floats) -> Table:
        lang = self._lang
        trades = zip(clock_labels(self._state.starts, self._site.timezone), trades_mwh, limits, strict=True)
        rows = [[time, trade_words(lang, mwh, limit)] for time, mwh, limit in trades if mwh]
        caption = lang.say("These count as made, unless you record the real trades.")
        return Table("", [lang.say("Start"), lang.say("What to do")], rows, caption)

    def _delivery_chart(self) -> Chart:
        state = self._state
        lang = self._lang
        series = [Series(lang.say("Expected delivery"), state.expected_mwh, "steps", NAVY)]
        if not is_consumer(self._site):
            series.insert(0, Series(self._position_name, state.position.total_mwh, "bars", MIST))
        if state.open.mwh.any():
            open_mwh = np.where(state.open.mwh == 0, np.nan, state.open.mwh)
            series.append(Series(lang.say("Open volume"), open_mwh, "steps", RUST, "dot"))
        caption = lang.say("The expected delivery takes the meters' readings where they are in.")
        return self._chart(lang.say("At the grid meter"), series, caption)

    def _battery_chart(self, battery: BatteryDay) -> Chart:
        styles = [("bars", MIST), ("steps", BLUE), ("dots", AMBER), ("dots", NAVY)]
        columns = self._battery_columns(battery).items()
        series = [
            Series(name, mwh, *style)  # type: ignore[arg-type]
            for (name, mwh), style in zip(columns, styles, strict=True)
            if not np.isnan(mwh).all()
        ]
        caption = self._lang.say("The battery discharges at a plus, and charges at a minus.")
        return self._chart(self._lang.say("Battery"), series, caption)

    def _battery_columns(self, battery: BatteryDay) -> dict[str, Floats]:
        state = self._state
        say = self._lang.say
        has_plan = state.plan.choice != NO_PLAN
        ahead = has_plan & (np.arange(len(state.starts)) >= state.periods_over)
        return {
            say("Planned in the bid"): np.where(has_plan, battery.planned.flow_mwh, np.nan),
            say("Planned now"): np.where(ahead, battery.expected.flow_mwh, np.nan),
            say("Commanded"): battery.commanded_mwh,
            say("Measured"): battery.measured_mwh,
        }

    def _position_table(self) -> Table:
        state = self._state
        lang = self._lang
        columns = {} if is_consumer(self._site) else {self._position_name: state.position.total_mwh}
        if state.position.intraday_mwh.any():
            columns[lang.say("Of it intraday")] = state.position.intraday_mwh
        columns[lang.say("Expected delivery")] = state.expected_mwh
        if self._trades:
            columns[lang.say("Open volume")] = state.open.mwh
        if state.batteries[0].expected.curtailed_mwh.max() > NOTICEABLE_MWH:
            columns[lang.say("PV curtailed")] = state.batteries[0].expected.curtailed_mwh
        return self._table(lang.say("At the grid meter"), columns, state.outlook.published)

    def _battery_table(self, battery: BatteryDay) -> Table:
        return self._table(self._lang.say("Battery"), self._battery_columns(battery))

    def _table(self, title: str, columns: dict[str, Floats], prices: Floats | None = None) -> Table:
        state = self._state
        lang = self._lang
        header = [lang.say("Start (period)"), *columns]
        rows = [
            [self._periods[period], *(energy_cell(lang, mwh[period]) for mwh in columns.values())]
            for period in range(len(state.starts))
        ]
        if prices is not None:
            header.append(with_unit(lang.say("Price"), lang.price_unit))
            rows = [[*row, lang.number(price, 2)] for row, price in zip(rows, prices, strict=True)]
        is_under_way = not state.is_over and state.starts[0].timestamp() <= state.known.seconds
        now = state.periods_over if is_under_way else None
        return Table(with_unit(title, lang.say("MWh")), header, rows, highlight=now, cards=False)

    @property
    def _position_name(self) -> str:
        return self._lang.say("Forecast sent") if self._state.context.green else self._lang.say("Position")

    def _chart(self, title: str, series: list[Series], caption: str) -> Chart:
        lang = self._lang
        starts = self._state.starts
        zone = self._site.timezone
        return period_chart(lang, title, starts, zone, series, y_title=lang.say("MWh"), digits=3, caption=caption)

    def _energy(self, label: str, mwh: float, *details: str, mark: str = "") -> Figure:
        unit = self._lang.say("MWh") if math.isfinite(mwh) else ""
        return Figure(label, self._lang.number(mwh, 1), unit, details, mark=mark)

    def _when(self, moment: datetime, style: str = "d MMM") -> str:
        zone = self._site.timezone
        return f"{self._lang.day(local_day(moment, zone), style)}, {moment.astimezone(ZoneInfo(zone)):%H:%M}"
