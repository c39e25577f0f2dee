"""`/metrics`: the sites' alarms and state, for Prometheus."""

from datetime import datetime

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from sunbid.common.errors import SunbidError
from sunbid.services.health import check_health
from sunbid.services.link.state import battery_now
from sunbid.web.api.callers import Reader
from sunbid.web.desk import SiteUser

router = APIRouter()

_GAUGES = {
    "alarms": ("How many alarms the site has.", ()),
    "alarm": ("1 for each alarm that the site has.", ("alarm",)),
    "store_readable": ("1 if the site's store can be read.", ()),
    "bid_ready": ("1 if tomorrow's bid or plan is made.", ()),
    "bid_submitted": ("1 if it is marked as submitted.", ()),
    "gate_closure_timestamp_seconds": ("When the gate closes for tomorrow.", ()),
    "last_run_timestamp_seconds": ("When a plan was last made.", ()),
    "input_stale": ("1 if the input is late or missing.", ("column",)),
    "input_last_period_timestamp_seconds": ("When the input's last period began.", ("column",)),
    "link_state": ("1 for the state that the link is in.", ("state",)),
    "battery_soc_ratio": ("The state of charge that the link measures.", ()),
    "battery_power_watts": ("The battery's power that the link measures. Discharge is positive.", ()),
}
"""Each gauge's help, and its labels beside `site`."""

Measurement = tuple[str, tuple[str, ...], float]
"""A gauge's name, the values of those labels, and its value."""


@router.get("/metrics", response_class=Response, tags=["Sites"])
def metrics(user: Reader) -> Response:
    """The alarms and the state of the caller's sites, in Prometheus's text format. What is not known is left out."""
    registry = CollectorRegistry()
    gauges = {
        name: Gauge(name, about, ("site", *labels), namespace="sunbid", registry=registry)
        for name, (about, labels) in _GAUGES.items()
    }
    for key in user.site_keys():
        for name, labels, value in _measure(user.at(key)):
            gauges[name].labels(key, *labels).set(value)
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


def _measure(user: SiteUser) -> list[Measurement]:
    try:
        site = user.site
    except SunbidError:
        return [("alarms", (), 1), ("alarm", ("settings",), 1)]
    health = check_health(site, user.now)
    found: list[Measurement] = [("alarms", (), len(health.alarms)), ("store_readable", (), health.status is not None)]
    found += [("alarm", (alarm.name,), 1) for alarm in health.alarms]
    if status := health.status:
        found.append(("bid_ready", (), status.state == "ready"))
        found.append(("bid_submitted", (), status.submitted))
        found.append(("gate_closure_timestamp_seconds", (), _unix_time(status.gate_closure)))
        if status.last_run:
            found.append(("last_run_timestamp_seconds", (), _unix_time(status.last_run)))
        for row in status.inputs:
            found.append(("input_stale", (row.column,), row.stale))
            if row.last_start:
                found.append(("input_last_period_timestamp_seconds", (row.column,), _unix_time(row.last_start)))
    link = battery_now(site, user.now)
    found.append(("link_state", (link.state,), 1))
    if link.is_measuring and link.soc is not None and link.battery_mw is not None:
        found.append(("battery_soc_ratio", (), link.soc))
        found.append(("battery_power_watts", (), link.battery_mw * 1e6))
    return found


def _unix_time(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
