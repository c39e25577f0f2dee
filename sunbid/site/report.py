"""The `[report]` settings."""

from sunbid.site.section import Section


class ReportSettings(Section):
    pass
