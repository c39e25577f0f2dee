"""The `[report]` settings."""

from typing import Literal

from sunbid.site.section import Section, setting

LanguageCode = Literal["en", "uk"]


class ReportSettings(Section):
    language: LanguageCode = setting("en", "", "The language of pages and workbooks, unless `--lang` gives one.")
    eur_rate: float | None = setting(
        None, "per EUR", "What one euro costs in the site's currency. Set it to see the main sums in euros too.", gt=0
    )
