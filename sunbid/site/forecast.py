"""The `[forecast]` settings."""

from sunbid.site.section import Section


class ForecastSettings(Section):
    pass
