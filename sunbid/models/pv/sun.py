"""Where the sun stands in each period, and what the plant makes of a given sky (pvlib)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pvlib import atmosphere, clearsky, iam, irradiance, pvsystem, solarposition, temperature, tracking

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds, to_seconds
from sunbid.site import Site
from sunbid.site.plant import Pv, PvArray

_BLOCK_SECONDS = 64 * 86400
_SAMPLES = 5
"""Moments in each period at which the sun is placed. An odd number, so that one is the middle."""
_LINKE_TURBIDITY = 3.0
_POWER_PER_KELVIN = -0.004
_AFTER_LOSSES = 0.9
_ALBEDO = 0.2
LOW_SUN_OFFSET = 0.05
"""Added to the clear sky's output before dividing by it, so that ratios do not swing widely at dawn and dusk."""
MILD_AIR_C = 15.0
MILD_WIND_MS = 2.0


class Sun(NamedTuple):
    """One value for each period. Means are over the whole period, so that dawn and dusk get their share."""

    elevation: Floats
    """Degrees above the horizon at mid-period."""
    zenith: Floats
    """The angle whose cosine is the mean cosine."""
    azimuth: Floats
    clear_ghi_wm2: Floats
    clear_share: Floats
    """Output under a clear sky, as a share of capacity. Zero only if the sun is down all period."""
    beam_gain: Floats
    """Direct light that enters the panels over direct light on the ground."""
    sky_view: Floats
    """The share of the panels' view that is sky. The rest is ground."""


def plant_of(site: Site) -> Pv:
    if site.pv is None:
        raise SettingsError(Note("a PV forecast needs a [pv] table."), file=site.path)
    return site.pv


def daylight(site: Site, starts: pd.DatetimeIndex, minutes: int) -> NDArray[np.bool_]:
    """Whether the sun is above the horizon at the middle of each period."""
    return sun_in(plant_of(site), starts, minutes).elevation > 0


def clear_sky_mwh(site: Site, starts: pd.DatetimeIndex, minutes: int) -> Floats:
    """The whole plant's output in each period under a cloudless sky, in mild air."""
    pv = plant_of(site)
    return sun_in(pv, starts, minutes).clear_share * pv.capacity_mw * minutes / 60


def sun_in(pv: Pv, starts: pd.DatetimeIndex, minutes: int) -> Sun:
    """The sun in each period. It is worked out in fixed blocks, so no value depends on what is asked beside it."""
    seconds = to_seconds(starts)
    step = minutes * 60
    if len(seconds) and (np.diff(seconds) == step).all():
        first, skipped = divmod(int(seconds[0]), _BLOCK_SECONDS)
        begins = range(first * _BLOCK_SECONDS + skipped % step, int(seconds[-1]) + 1, _BLOCK_SECONDS)
        return Sun(*_blocks(pv, tuple(begins), minutes)[:, skipped // step :][:, : len(seconds)])
    within = seconds % _BLOCK_SECONDS
    own_blocks = seconds - within + within % step
    blocks = np.unique(own_blocks)
    places = (blocks.searchsorted(own_blocks) * _BLOCK_SECONDS + within) // step
    return Sun(*_blocks(pv, tuple(blocks.tolist()), minutes).take(places, axis=1))


def output_share(pv: Pv, sun: Sun, ghi_wm2: Floats, temp_c: Floats | float, wind_ms: Floats | float) -> Floats:
    """Output as a share of capacity, from irradiance on the ground: Erbs's split, an even sky, then PVWatts."""
    diffuse = irradiance.erbs(ghi_wm2, sun.zenith, 91)["dhi"]  # On day 91 the sun is at its mean distance.
    on_panels = _on_panels((ghi_wm2 - diffuse) * sun.beam_gain, diffuse, ghi_wm2, sun.sky_view)
    return _ac_share(pv, on_panels, temp_c, wind_ms)


def _on_panels(beam: Floats, diffuse: Floats, ghi: Floats, sky_view: Floats) -> Floats:
    return beam + diffuse * sky_view + ghi * _ALBEDO * (1 - sky_view)


def _ac_share(pv: Pv, on_panels: Floats, temp_c: Floats | float, wind_ms: Floats | float) -> Floats:
    """The panels' output, cut off at the AC capacity."""
    rated = _AFTER_LOSSES * sum(array.dc_capacity_mw for array in pv.all_arrays) / pv.capacity_mw
    cells_c = temperature.faiman(on_panels, temp_c, wind_ms)
    return np.clip(pvsystem.pvwatts_dc(on_panels, cells_c, rated, _POWER_PER_KELVIN), 0, 1)


def _exposure(pv: Pv, array: PvArray, zenith: Floats, azimuth: Floats) -> Floats:
    """The share of the direct beam that enters an array's panels, and the share of their view that is sky."""
    facing = pv.azimuth_deg if array.azimuth_deg is None else array.azimuth_deg
    if array.tracker:
        turned = tracking.singleaxis(
            zenith.ravel(),
            azimuth.ravel(),
            array.tilt_deg or 0,
            facing,
            array.max_rotation_deg,
            gcr=array.ground_coverage,
        )
        tilt, incidence = (turned[name].reshape(zenith.shape) for name in ("surface_tilt", "aoi"))
    else:
        tilt = np.full(zenith.shape, pv.tilt_deg if array.tilt_deg is None else array.tilt_deg)
        incidence = irradiance.aoi(tilt, facing, zenith, azimuth)
    entering = np.cos(np.radians(incidence)).clip(min=0) * iam.ashrae(incidence)
    return np.array([entering, irradiance.isotropic(tilt, 1.0)])


@lru_cache(maxsize=8)
def _blocks(pv: Pv, begins: tuple[int, ...], minutes: int) -> Floats:
    blocks = np.hstack([np.empty((len(Sun._fields), 0)), *(_block(pv, begin, minutes) for begin in begins)])
    blocks.flags.writeable = False  # Callers get parts of this very array.
    return blocks


@lru_cache(maxsize=128)
def _block(pv: Pv, begin: int, minutes: int) -> Floats:
    starts = np.arange(begin, begin + _BLOCK_SECONDS, minutes * 60)
    moments = from_seconds((starts[:, None] + (2 * np.arange(_SAMPLES) + 1) * minutes * 30 // _SAMPLES).ravel())
    position = solarposition.ephemeris(moments, pv.latitude, pv.longitude)
    elevation, azimuth = (position[name].to_numpy().reshape(-1, _SAMPLES) for name in ("apparent_elevation", "azimuth"))
    top = irradiance.get_extra_radiation(moments.day_of_year.to_numpy()).reshape(-1, _SAMPLES)
    up = elevation > 0
    zenith = 90 - elevation.clip(min=0.01)
    sky = clearsky.ineichen(zenith, atmosphere.get_relative_airmass(zenith), _LINKE_TURBIDITY, dni_extra=top)
    entering, sky_view = np.average(
        [_exposure(pv, array, zenith, azimuth) for array in pv.all_arrays],
        axis=0,
        weights=[array.dc_capacity_mw for array in pv.all_arrays],
    )
    sky_view = sky_view.mean(axis=1)
    ghi, diffuse, beam, cosine = (
        (up * values).mean(axis=1)
        for values in (sky["ghi"], sky["dhi"], sky["dni"] * entering, np.cos(np.radians(zenith)))
    )
    middle = _SAMPLES // 2
    sun = Sun(
        elevation=elevation[:, middle],
        zenith=np.degrees(np.arccos(cosine)),
        azimuth=azimuth[:, middle],
        clear_ghi_wm2=ghi,
        clear_share=_ac_share(pv, _on_panels(beam, diffuse, ghi, sky_view), MILD_AIR_C, MILD_WIND_MS),
        beam_gain=beam / np.maximum(ghi - diffuse, 1.0),
        sky_view=sky_view,
    )
    return np.array(sun)
