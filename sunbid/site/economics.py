"""The `[economics]` settings, for the lifetime and sizing studies."""

from sunbid.site.section import Section, setting


class Economics(Section):
    capex_per_mwh: float = setting(..., "per MWh", "The battery's price for each MWh of capacity.", ge=0)
    capex_per_mw: float = setting(0.0, "per MW", "Its further price for each MW of power.", ge=0)
    upkeep_share_per_year: float = setting(0.0, "share", "Yearly upkeep, as a share of the price.", ge=0, le=1)
    end_of_life_soh: float = setting(0.75, "share", "The health at which the battery is retired.", gt=0, lt=1)
    discount_rate: float = setting(0.05, "share", "The yearly rate at which cash is discounted.", ge=0, le=1)
