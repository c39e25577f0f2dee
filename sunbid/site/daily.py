"""The `[daily]` settings."""

from sunbid.site.section import Section


class DailySettings(Section):
    pass
