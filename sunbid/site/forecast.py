"""The `[forecast]` settings."""

from typing import Literal, Self

from pydantic import model_validator

from sunbid.common.notes import Note
from sunbid.site.section import Section, SourceName, setting


class ForecastSettings(Section):
    use: SourceName | None = setting(
        None, "", "The source whose PV forecast is taken as it is. Unset: sunbid learns from all sources."
    )
    point: Literal["calibrated", "ensemble"] = setting(
        "calibrated",
        "",
        "The PV point forecast. `calibrated` blends the ensemble with the median, and `ensemble` takes it as it is.",
    )
    smoothing: Literal["clear-sky-ratio", "output", "none"] = setting(
        "clear-sky-ratio",
        "",
        "What the Savitzky-Golay filter smooths in the ensemble's forecast: `clear-sky-ratio`, `output` or `none`.",
    )
    smoothing_window: int = setting(7, "h", "The filter's window, an odd number.", ge=3, le=23)
    smoothing_order: int = setting(2, "", "The order of its polynomial.", ge=0, le=6)
    max_nrmse_pct: float = setting(
        15.0, "%", "The ensemble's error on held-out days above which other hyperparameters are tried.", gt=0
    )

    @model_validator(mode="after")
    def _is_a_filter(self) -> Self:
        if self.smoothing_window % 2 == 0 or self.smoothing_order >= self.smoothing_window:
            raise ValueError(Note("smoothing_window must be odd, and larger than smoothing_order"))
        return self
