"""The output that the plant would have had without curtailment and outages, and the energy lost to each cause."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats, to_seconds
from sunbid.screening.reasons import LEARNT, Reason
from sunbid.screening.rules.pv import NOTHING, held_back
from sunbid.screening.view import ScreenedView, screened
from sunbid.screening.window import WEEK, Mask, Window, days_around, week_before
from sunbid.site import Site
from sunbid.site.history import AsOf

CAUSES = (Reason.OWN_CURTAILMENT, Reason.GRID_ORDER, Reason.EXPORT_LIMIT, Reason.OUTAGE)
_HELD_BACK = np.isin(np.arange(len(Reason) + 1), CAUSES)
_USUAL_CLEARNESS = 0.6
"""Output over capacity times the sine of the sun's height, where nothing else is known of the day."""


class TrainingOutput(NamedTuple):
    mwh: Floats
    """What the weather let the plant make. NaN where the reading is missing, in doubt, or was held back."""
    left_out: Mask
    """Readings that no model is trained on. Some stay in `mwh`, so that a forecast can follow a plant that is dark."""


def training_output(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> TrainingOutput:
    """The PV output that a forecast may learn from, in MWh for each of `starts`.

    Readings in doubt or held back are left out. Those cut by the export limit are replaced by an estimate.
    """
    view = screened(site, known)
    readings, verdicts = view.with_verdicts("pv_mwh", starts)
    mwh = np.where(LEARNT[verdicts], readings, np.nan)
    limited = verdicts == Reason.EXPORT_LIMIT
    if limited.any():
        # A limit cuts off just the brightest hours. With those left out, a model would learn of dull noons only.
        days = days_around(site, to_seconds(starts), known.period_minutes, WEEK, 0)
        window = view.window(days)
        held = np.logical_or.reduce([periods for _, periods in held_back(window)])
        estimate = days.pick(_uncurtailed_output(window, held), starts, np.nan)
        mwh = np.where(limited, np.maximum(readings, estimate), mwh)
    # Snow is weather. A dead plant may be dead tomorrow too, but once it is back its dark days say nothing.
    nothing = NOTHING * (site.pv.capacity_mw if site.pv else 0.0) * known.period_minutes / 60
    still_dark = np.arange(len(starts)) > np.flatnonzero(mwh > nothing).max(initial=-1)
    dark = (verdicts == Reason.SNOW) | ((verdicts == Reason.NO_OUTPUT) & still_dark)
    left_out = ~LEARNT[verdicts] & ~limited & (verdicts != Reason.OUTAGE)
    return TrainingOutput(np.where(dark, readings, mwh), left_out)


def lost_energy(
    site: Site, known: AsOf, starts: pd.DatetimeIndex, curtailed_mwh: Floats, export_mwh: Floats
) -> dict[str, Floats]:
    """The MWh lost in each period, under the label of each cause that cost any.

    `curtailed_mwh` is what the books took off the meter's reading, and is exact, as is the energy of a grid order.
    Where the reading itself was held back, the loss is an estimate.
    """
    if site.pv is None:
        return {}
    view = screened(site, known)
    derated = (view.site.availability("pv", starts, known.period_minutes) < 1).any()
    if derated or _HELD_BACK[view.verdicts("pv_mwh", starts)].any():
        lost = _lost_before_the_meter(view, starts)
    elif np.count_nonzero(curtailed_mwh):
        lost = {cause: np.zeros(len(starts)) for cause in CAUSES}
    else:
        return {}
    on_limit = export_mwh >= site.export_limit_mw * known.period_minutes / 60 - 1e-6
    curtailed = np.nan_to_num(curtailed_mwh)
    lost[Reason.EXPORT_LIMIT] += curtailed * on_limit
    lost[Reason.OWN_CURTAILMENT] += curtailed * ~on_limit
    return {cause.label: energy for cause, energy in lost.items() if energy.sum() > 1e-6}


def _lost_before_the_meter(view: ScreenedView, starts: pd.DatetimeIndex) -> dict[Reason, Floats]:
    """Where causes overlap, a grid order counts first, then an outage, the export limit and our own set-points."""
    days = days_around(view.site, to_seconds(starts), view.period_minutes, WEEK, 0)
    window = view.window(days)
    causes = dict(held_back(window))
    held = np.logical_or.reduce([window.pv_available < 1, *causes.values()])
    lost = {}
    output = window.possible("pv_mwh")
    shortfall = np.nan_to_num(_uncurtailed_output(window, held) - output).clip(min=0)
    lost[Reason.GRID_ORDER] = np.nan_to_num(window.possible("curtailment_order_mwh")).clip(min=0)
    shortfall = (shortfall - lost[Reason.GRID_ORDER]).clip(min=0)
    # What is left of a derated plant shows what the rest would have made.
    by_share = np.nan_to_num(output * (1 / window.pv_available.clip(min=0.01) - 1)).clip(min=0)
    lost[Reason.OUTAGE] = np.where(causes[Reason.OUTAGE], shortfall, by_share)
    shortfall = (shortfall - lost[Reason.OUTAGE]).clip(min=0)
    lost[Reason.EXPORT_LIMIT] = shortfall * causes[Reason.EXPORT_LIMIT]
    lost[Reason.OWN_CURTAILMENT] = shortfall * (causes[Reason.OWN_CURTAILMENT] & ~causes[Reason.EXPORT_LIMIT])
    return {cause: days.pick(energy, starts, 0) for cause, energy in lost.items()}


def _uncurtailed_output(window: Window, held: Mask) -> Floats:
    """An estimate of the output without curtailment.

    It is the best forecast at hand, scaled to match the meter in the day's uncurtailed periods, or else in those of the
    week before.
    """
    days, full = window.days, window.full_output_mwh
    shape = window.possible_from_any_source("pv_forecast_mwh")
    irradiance = window.possible_from_any_source("ghi_wm2")
    for stand_in in (irradiance / 1000 * full, _USUAL_CLEARNESS * days.sine.clip(min=0) * full):
        shape = np.where(np.isnan(shape), stand_in, shape)
    output = np.where(held, np.nan, window.possible("pv_mwh"))
    given = days.total(output)
    expected = days.total(shape * ~np.isnan(output))
    too_little = expected < 0.2 * days.total(shape)
    given = np.where(too_little, np.nansum(week_before(given), axis=1), given)
    expected = np.where(too_little, np.nansum(week_before(expected), axis=1), expected)
    scale = np.divide(given, expected, out=np.ones(len(given)), where=expected > 0)
    return np.minimum(shape * scale[days.number], full)
