"""The baseline against which every gain is measured."""

from sunbid.strategies.offers import rest_battery
from sunbid.strategies.strategy import Strategy

NO_BATTERY = Strategy(("producer", "consumer", "storage"), rest_battery, uses_battery=False)
