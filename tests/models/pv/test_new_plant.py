"""A plant's first weeks: what its description gives, and what its first readings add."""

import numpy as np
import pandas as pd
import pytest
from pvlib import location, modelchain, pvsystem
from pydantic import ValidationError
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.models.pv.sun import clear_sky_mwh
from sunbid.site.history import History, Values
from tests.helpers import make_site
from tests.models.pv.plants import DAY_AHEAD, SITE, forecast, periods, simulate, walk


def clear_day(minutes=60, **plant):
    return clear_sky_mwh(make_site(pv=plant), periods(minutes=minutes), minutes)


def test_more_panels_give_more_until_the_inverters_clip():
    assert clear_day(dc_capacity_mw=13.3) == approx(np.minimum(1.4 * clear_day(), 9.5))
    assert clear_day(dc_capacity_mw=13.3).max() == 9.5


def test_arrays_add_up_by_their_size():
    east, west = ({"dc_capacity_mw": size, "azimuth_deg": facing} for size, facing in ((6.0, 90), (3.5, 270)))
    apart = 6 / 9.5 * clear_day(azimuth_deg=90) + 3.5 / 9.5 * clear_day(azimuth_deg=270)
    assert clear_day(arrays=[east, west]) == approx(apart, abs=0.15)


def test_a_tracker_gains_what_pvlibs_own_model_chain_says():
    def by_chain(mount):
        panels = {"pdc0": 1, "gamma_pdc": -0.004}
        array = pvsystem.Array(
            mount, 0.2, module_parameters=panels, temperature_model_parameters={"u0": 25, "u1": 6.84}
        )
        place = location.Location(48.0, 31.5, altitude=0)
        sky = place.get_clearsky(periods(minutes=15) + pd.Timedelta(minutes=7.5), linke_turbidity=3.0)
        system = pvsystem.PVSystem([array], inverter_parameters={"pdc0": 1})
        chain = modelchain.ModelChain(
            system, place, transposition_model="isotropic", aoi_model="physical", spectral_model="no_loss"
        )
        return chain.run_model(sky.assign(temp_air=15, wind_speed=2)).results.dc.sum()

    gain = by_chain(pvsystem.SingleAxisTrackerMount(max_angle=55, gcr=0.35)) / by_chain(pvsystem.FixedMount(30, 180))
    tracked = clear_day(15, arrays=[{"dc_capacity_mw": 9.5, "tracker": True}])
    assert tracked.sum() / clear_day(15).sum() == approx(gain, rel=0.02)
    assert gain > 1.2


@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        ({"dc_capacity_mw": 12_000}, "all sizes in MW"),
        ({"arrays": [{"dc_capacity_mw": 2}]}, "give every array"),
        ({"dc_capacity_mw": 12, "arrays": [{"dc_capacity_mw": 10}]}, "add up to 10"),
        ({"arrays": [{"dc_capacity_mw": 10, "max_rotation_deg": 45}]}, "tracker = true"),
    ],
)
def test_a_description_that_cannot_be_right_is_refused(plant, complaint):
    with pytest.raises(ValidationError, match=complaint):
        make_site(pv=plant)


def test_ten_days_of_readings_find_a_plant_that_faces_another_way():
    frame = simulate(days=10, site=make_site(pv={"azimuth_deg": 120}), error=0.1)
    actual = frame.pv_mwh[periods()].to_numpy()
    unread, read = (abs(forecast(one).point - actual).mean() for one in (frame.drop(columns="pv_mwh"), frame))
    assert read < unread / 2


@pytest.mark.parametrize(("days_ahead", "lowest", "highest"), [(1, 0, 0.1), (6, 0.35, 0.55), (12, 0.75, 0.85)])
def test_an_old_forecast_of_a_dark_day_is_believed_less(days_ahead, lowest, highest):
    issued = pd.DatetimeIndex([periods()[0] - days_ahead * DAY] * 24)
    cloud = Values("ghi_wm2", periods(), 6 * clear_day(), issued)
    [result] = walk(History([cloud], 60), [DAY_AHEAD], SITE)
    assert lowest < result.point.sum() / clear_day().sum() < highest
