"""Private: the web feeds. A feed of readings is a module with `queries`, and a line in `readings.FEEDS`."""

from sunbid.inputs.feeds.national_bank import euro_rates
from sunbid.inputs.feeds.readings import enabled, fetch
from sunbid.inputs.feeds.web import ServiceError

__all__ = ["ServiceError", "enabled", "euro_rates", "fetch"]
