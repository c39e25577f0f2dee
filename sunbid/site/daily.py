"""The `[daily]` settings."""

from sunbid.site.section import Section, setting


class DailySettings(Section):
    patience_seconds: float = setting(
        300.0,
        "s",
        "How long a plan waits for a model, the solver or another run before it does without.",
        gt=0,
        le=3600,
    )
    overdue_minutes: int = setting(
        0, "min", "How long before gate closure `status` calls a missing bid overdue.", ge=0, le=720
    )
