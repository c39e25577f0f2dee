"""Private: everything that imports Prefect: the flows, its server, its runner and its Dask task runner."""

import os

from sunbid.flows.prefect_api import DEFAULTS

for _name, _value in DEFAULTS.items():
    os.environ.setdefault(_name, _value)
