"""Private: a battery alone on known prices, day by day."""

from sunbid.studies.dispatch.call import dispatch
from sunbid.studies.dispatch.result import Dispatch

__all__ = ["Dispatch", "dispatch"]
