"""What many tests share."""

from pathlib import Path

import pytest

from sunbid.site import Site

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data in ../shared is absent")

PV = {"capacity_mw": 9.5, "latitude": 48.0, "longitude": 31.5}
BATTERY = {"power_mw": 1.0, "energy_mwh": 2.0, "charge_efficiency": 0.938, "discharge_efficiency": 0.938}


def make_site(role="producer", **changes):
    """A 9.5 MW plant with a 1 MW, 2 MWh battery and no lots. A dict among `changes` is merged into its table."""
    table = {"name": "Test site", "battery": BATTERY, "market": {"role": role, "lot_mwh": 0.0}}
    if role != "storage":
        table["pv"] = PV
    for key, value in changes.items():
        table[key] = {**table.get(key, {}), **value} if isinstance(value, dict) else value
    return Site.model_validate(table)
