"""Private: a site's checked settings from `site.toml`, and its history of data."""

from sunbid.site.battery import Battery
from sunbid.site.load import load_site
from sunbid.site.whole import Site

__all__ = ["Battery", "Site", "load_site"]
