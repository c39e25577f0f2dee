"""The `[feeds]` settings."""

from sunbid.site.section import Section


class Feeds(Section):
    pass
