"""The battery's measured efficiency and capacity, beside its settings."""

from sunbid.reports.kit import Language, Table
from sunbid.screening.measured_battery import MeasuredBattery


def measured_battery_table(lang: Language, measured: MeasuredBattery) -> Table:
    usable = lang.number(measured.usable_mwh, 2)
    rows = [
        [
            lang.say("Round-trip efficiency"),
            lang.percent(100 * measured.efficiency),
            lang.percent(100 * measured.declared_efficiency),
        ],
        [
            lang.say("Usable capacity, MWh"),
            lang.say("at least {number}", number=usable) if measured.usable_is_lower_bound else usable,
            lang.number(measured.declared_usable_mwh, 2),
        ],
    ]
    caption = lang.say(
        "From the battery's readings of {span}. Full cycles: {cycles}.",
        span=lang.span(measured.first_day, measured.last_day),
        cycles=lang.number(measured.cycles),
    )
    header = ["", lang.say("By its readings"), lang.say("By its settings")]
    return Table(lang.say("The battery as measured"), header, rows, caption)
