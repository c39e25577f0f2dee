"""What a reader of a PV forecast must be told about it."""

from collections.abc import Iterator

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.models.pv.ensemble import LEARNERS
from sunbid.models.pv.model import PvModel
from sunbid.models.pv.physical import SKY_COLUMNS
from sunbid.models.pv.record import Record

_STALE_DAYS = 3
"""With a meter that reports each morning, the last whole day is two before the one to forecast."""
_LARGE_GAIN = 0.2


def on_inputs(record: Record) -> Iterator[Note]:
    if not SKY_COLUMNS & record.weather.keys():
        yield Note("There is no weather or vendor forecast, so the PV forecast rests on the season and on recent days.")
    elif record.lacking:
        yield Note("Part of the weather or vendor forecast is missing, so the PV forecast uses the rest.")
    read = np.flatnonzero(~np.isnan(record.output) & (record.sun.clear_share > 0))
    last = int(record.rows[read[-1]]) if len(read) else record.today
    due = (record.rows > last) & (record.rows <= record.today - _STALE_DAYS)
    if (record.available * record.sun.clear_share)[due].any():
        yield Note(
            "The last usable PV meter reading is from {day}, so the forecast cannot follow changes since then.",
            {"day": (record.first + last * DAY).isoformat()},
        )
    if count := int(record.left_out.sum()):
        yield Note(
            "Doubtful or held-back PV meter readings left out of training: {count}.", {"count": count}, warning=False
        )


def on_model(model: PvModel) -> Iterator[Note]:
    if failed := len(LEARNERS) - len(model.ensemble.learners):
        yield Note(
            "{count} of the three PV learners could not be trained, so the forecast uses the rest.", {"count": failed}
        )
    if not model.ensemble.passed:
        yield Note(
            "The PV model failed its quality check in {tries} tries. The best is used, with an error of {error}%.",
            {"tries": model.ensemble.tries, "error": round(model.validation_nrmse_pct, 1)},
        )


def on_gain(gain: float) -> Iterator[Note]:
    if abs(gain - 1) >= _LARGE_GAIN:
        yield Note(
            "PV output has lately been about {percent}% of what was expected, and the forecast follows it.",
            {"percent": round(100 * gain)},
        )
