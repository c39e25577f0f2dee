"""The forecast that needs no history, and that the learners then correct. All values are shares of capacity."""

from functools import cache

import numpy as np
from scipy.special import betaincinv

from sunbid.common.periods import Floats
from sunbid.models.forecasts import ALL_LEVELS
from sunbid.models.pv.sun import MILD_AIR_C, MILD_WIND_MS, Sun, output_share
from sunbid.screening.rules.forecasts import VENDOR
from sunbid.site.plant import Pv

BLEND = "blend"
"""What stands among the columns for the first guess of several sources together."""
SKY_COLUMNS = frozenset({BLEND, VENDOR, "ghi_wm2", "direct_wm2", "cloud_pct"})
"""Any one of these says how sunny a day will be."""
USUAL_CLEARNESS = 0.65
"""An ordinary day's output, as a share of that under a clear sky."""
_USUAL_DIFFUSE = 0.3
_SHARES = np.linspace(0, 1, 21)


def weather_output(pv: Pv, sun: Sun, weather: dict[str, Floats]) -> Floats | None:
    """What pvlib makes of the weather forecast, or None if that says nothing of the sky."""
    if "ghi_wm2" in weather:
        ghi = weather["ghi_wm2"]
    elif "direct_wm2" in weather:
        ghi = weather["direct_wm2"] + weather.get("diffuse_wm2", _USUAL_DIFFUSE * sun.clear_ghi_wm2)
    elif "cloud_pct" in weather:
        ghi = sun.clear_ghi_wm2 * (1 - 0.75 * (weather["cloud_pct"] / 100) ** 3.4)  # Kasten and Czeplak
    else:
        return None
    return output_share(pv, sun, ghi, weather.get("temp_c", MILD_AIR_C), weather.get("wind_ms", MILD_WIND_MS))


def first_guess(pv: Pv, sun: Sun, weather: dict[str, Floats]) -> Floats:
    """The mean of the physical and the vendor's forecast, as far as they exist; else a sky of usual clearness."""
    each = [weather[BLEND]] if BLEND in weather else [weather_output(pv, sun, weather), weather.get(VENDOR)]
    guesses = [guess for guess in each if guess is not None]
    guess = np.mean(guesses, axis=0) if guesses else USUAL_CLEARNESS * sun.clear_share
    whole = ~np.isnan(sum(weather.values(), np.zeros(len(guess))))
    return np.where(whole, guess.clip(0, 1) * (sun.clear_share > 0), np.nan)


def assumed_quantiles(median: Floats, clear_day: Floats, sky_known: bool) -> Floats:
    """A beta distribution with about this median, between nothing and somewhat over a clear day's output.

    It has a row for each of `ALL_LEVELS`, and is wider where there is no forecast of the sky.
    """
    top = np.minimum(1.15 * np.maximum(clear_day, median) + 0.03, 1.0)
    table = _beta_quantiles(6.0 if sky_known else 3.0)
    shares = median / top
    return top * np.array([np.interp(shares, _SHARES, row) for row in table])


@cache
def _beta_quantiles(concentration: float) -> Floats:
    """By level, the quantiles of the beta distributions whose medians are `_SHARES`."""
    # Kerman's approximation of the beta distribution's median, solved for its first shape.
    shapes = _SHARES * (concentration - 2 / 3) + 1 / 3
    return betaincinv(shapes, concentration - shapes, ALL_LEVELS[:, None])
