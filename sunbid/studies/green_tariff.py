"""The Guaranteed Buyer's invoice worked out step by step, and staying on the green tariff against leaving it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import days_between, local_text
from sunbid.common.progress import Progress, silent
from sunbid.engine.loop import walk_forward
from sunbid.engine.settle import Settled
from sunbid.models.forecasts import DayForecast
from sunbid.settlement.green_tariff import BuyerFigures, GreenDay
from sunbid.settlement.meters import RevenueMeter
from sunbid.settlement.reconciliation import Reconciliation
from sunbid.site import Site
from sunbid.site.history import AsOf, History
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE


@dataclass(frozen=True, eq=False)
class GreenTariffStudy:
    """What the plant earns over the settled days on the tariff and in the market, with and without the battery."""

    site: Site
    first: date
    last: date
    days_settled: int
    invoice: pd.DataFrame
    """A row for each period: `start`, `delivered_mwh`, `curtailment_order_mwh`, and the steps of an `Invoice`."""
    staying: dict[str, float]
    leaving: dict[str, float]
    notes: tuple[Note, ...]
    reconciliation: Reconciliation | None = None
    """The Buyer's own invoice beside ours, if it was given."""

    def total(self, column: str) -> float:
        return float(self.invoice[column].sum())


def check_span(site: Site, first: date, last: date) -> None:
    if outside := [day for day in days_between(first, last) if site.green_tariff_on(day) is None]:
        raise SettingsError(f"{site.path}: no [[green_tariff]] holds on {outside[0]}. Add one, or name other days.")


def study_green_tariff(
    site: Site, history: History, forecasts: Sequence[DayForecast], progress: Progress = silent
) -> GreenTariffStudy:
    """Runs the same days on the tariff and in the market, on the same forecasts."""
    names = [BASELINE, DAILY_CHOICE]
    in_market = site.model_copy(update={"green_tariff": ()})
    walks = (walk_forward(each, history, forecasts, names, evaluate=False) for each in (site, in_market))
    staying = []
    leaving = []
    for done, (stayed, left) in enumerate(zip(*walks, strict=True), 1):
        if stayed[BASELINE].stage != "unsettled":
            staying.append(stayed)
            leaving.append(left)
        progress("Days", done, len(forecasts))
    known = history.hindsight()
    plain = [day[BASELINE] for day in staying]
    notes = list(dict.fromkeys(note for day in plain for note in day.basis.notes))
    if any(np.isnan(known.values("sent_forecast_mwh", day.plan.forecast.starts)).any() for day in plain):
        notes.append(Note("The forecast that was sent (sent_forecast_mwh) is missing, so sunbid's own stands in."))
    if missing := len(forecasts) - len(plain):
        notes.append(Note("Days left out for lack of readings or prices: {count}.", {"count": missing}))
    return GreenTariffStudy(
        site=site,
        first=forecasts[0].day,
        last=forecasts[-1].day,
        days_settled=len(plain),
        invoice=pd.concat([_invoice(site, known, day) for day in plain], ignore_index=True),
        staying={name: sum(day[name].net for day in staying) for name in names},
        leaving={name: sum(day[name].net for day in leaving) for name in names},
        notes=tuple(notes),
    )


def _invoice(site: Site, known: AsOf, day: Settled) -> pd.DataFrame:
    """The Buyer's invoice on the revenue meter's readings, or else on what the plant delivered without a battery."""
    starts = day.plan.forecast.starts
    tariff = site.green_tariff_on(day.day)
    assert tariff is not None
    meter = RevenueMeter.read(known, starts)
    figures = BuyerFigures.read(known, starts)
    delivered = np.where(meter.has_reading, meter.export_mwh, day.money["contract_mwh"])
    steps = GreenDay(tariff, figures).invoice(delivered, day.position_mwh, day.actuals)
    facts = {"delivered_mwh": delivered, "curtailment_order_mwh": figures.curtailment_order_mwh}
    return pd.DataFrame({"start": local_text(starts, site.timezone), **facts, **steps._asdict()})
