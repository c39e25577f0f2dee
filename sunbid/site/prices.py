"""The `[prices]` settings."""

from sunbid.site.section import Section


class PriceSettings(Section):
    pass
