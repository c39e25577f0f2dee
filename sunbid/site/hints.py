"""The `[[files]]` settings."""

from sunbid.site.section import Section


class FileHints(Section):
    pass
