"""A month's or a backtest's report, put together."""

from collections.abc import Sequence

from sunbid.reports.kit import Block, PageSection, Remarks, Sentence
from sunbid.reports.parts.analyst import analyst_section
from sunbid.reports.parts.battery import battery_section, measured_battery_table
from sunbid.reports.parts.caveats import assumptions, first_warnings, warnings
from sunbid.reports.parts.choice import choice_section
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.days import days_section
from sunbid.reports.parts.forecasts import forecasts_section, has_load_errors, load_sentence
from sunbid.reports.parts.headline import headline
from sunbid.reports.parts.members import members_section
from sunbid.reports.parts.money import curtailment_section, money_section, strategies_section
from sunbid.screening.measured_battery import MeasuredBattery


def report_blocks(
    report: ReportData,
    previous: ReportData | None = None,
    simulated_run: bool = False,
    battery: MeasuredBattery | None = None,
    of_a_month: Sequence[Block] = (),
) -> list[Block]:
    """The report's blocks in order: the manager's summary first, and the analyst's tables last.

    `of_a_month` are the sections that a backtest does not have. They follow the summary.
    """
    lang = report.lang
    blocks = list[Block | None]()
    measured = measured_battery_table(lang, battery) if battery else None
    if report.settled_days:
        blocks += [*headline(report, previous, simulated_run), *first_warnings(report)]
        if has_load_errors(report):
            blocks.append(Sentence(load_sentence(report)))
        blocks += [
            *of_a_month,
            money_section(report),
            members_section(report),
            strategies_section(report),
            choice_section(report),
            days_section(report),
            curtailment_section(report),
            forecasts_section(report),
            battery_section(report) if report.has_battery else None,
            measured,
            analyst_section(report),
        ]
    else:
        blocks += [Sentence(lang.say("No day is settled yet, so there is no money to report."), lead=True)]
        blocks += [*first_warnings(report), *of_a_month, days_section(report), forecasts_section(report), measured]
    if caveats := [*warnings(report), *assumptions(report, simulated_run)]:
        blocks.append(PageSection(lang.say("Missing or assumed"), [Remarks(caveats)]))
    return [block for block in blocks if block is not None]
